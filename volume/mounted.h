#pragma once

#include <algorithm>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <stop_token>
#include <vector>

#include "attach/mount_table.h"

namespace fairdisk::volume {

// One of the device's that is an ext4 or XFS, and has nothing on top.
std::optional<attach::Mount> writable_mount_of(const std::filesystem::path& device);

// Makes the ext4 or XFS that is mounted on the device fill it. Whatever else holds the device is left
// alone, with a line in the log.
void grow_file_system(const std::filesystem::path& device, const std::stop_token& stop);

struct Fullness {
  std::uint64_t used_bytes = 0;
  std::uint64_t available_bytes = 0;

  double ratio() const {
    return static_cast<double>(used_bytes) /
           static_cast<double>(std::max<std::uint64_t>(used_bytes + available_bytes, 1));
  }
};

// As df has it, if one of these mounts is an ext4 or XFS on the device. Those answer from memory.
std::optional<Fullness> fullness_of(const std::filesystem::path& device,
                                    const std::vector<attach::Mount>& mounts);

}  // namespace fairdisk::volume
