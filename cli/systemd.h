#pragma once

#include <filesystem>

namespace fairdisk::cli {

// Tells systemd, if it started us, that every disk is served.
void announce_readiness();

// For the generator: writes drop-ins to `directory` that make the units wait for the config's device, and
// look for the daemon in its run_dir.
void generate_units(const std::filesystem::path& config_file, const std::filesystem::path& directory);

}  // namespace fairdisk::cli
