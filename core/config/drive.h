#pragma once

#include <filesystem>
#include <string>

namespace fairdisk::config {

// A whole block device, as Linux's iocost and systemd's hwdb know it. What is not known is empty.
struct Drive {
  std::string number;  // "8:0"
  std::string name;    // the maker's name for the model
  std::string firmware;
};

// The drive that holds `path`: a block device, a partition, or a file, which need not exist yet.
// It only reads sysfs, and knows nothing of a file system that has no single device.
Drive drive_under(const std::filesystem::path& path, const std::filesystem::path& sysfs = "/sys");

}  // namespace fairdisk::config
