#pragma once

#include <filesystem>

namespace fairdisk::daemon {

// Writes drop-ins to `directory` that make the units wait for the config's device and file systems, and look
// for the daemon in its run_dir. At boot this runs before those file systems are mounted.
void generate_units(const std::filesystem::path& config_file, const std::filesystem::path& directory);

}  // namespace fairdisk::daemon
