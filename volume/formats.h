#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace fairdisk::volume {

// A file system that a volume can have.
struct Format {
  std::string_view type;
  std::uint64_t smallest;
  std::string_view package;            // Debian's, which has mkfs.TYPE
  std::vector<std::string> arguments;  // for that, before the device
};

inline constexpr const char* kDefaultFormat = "ext4";

bool is_format(std::string_view type);

const Format& format_of(std::string_view type);  // which is one

}  // namespace fairdisk::volume
