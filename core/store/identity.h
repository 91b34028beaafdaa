#pragma once

#include <filesystem>
#include <string>

namespace fairdisk::store {

// Text that stays the same for a file or block device from boot to boot, and differs for a copy of it
// elsewhere, as far as the host can tell.
std::string device_identity(const std::filesystem::path& path);

// Whether the file, or the place where it would be made, is lost at a reboot.
bool is_in_memory(const std::filesystem::path& path);

}  // namespace fairdisk::store
