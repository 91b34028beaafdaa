#pragma once

#include <filesystem>
#include <stop_token>

namespace fairdisk::attach {

// Makes the ext4 or XFS that is mounted on the device fill it. Whatever else holds the device is left
// alone, with a line in the log.
void grow_file_system(const std::filesystem::path& device, const std::stop_token& stop);

}  // namespace fairdisk::attach
