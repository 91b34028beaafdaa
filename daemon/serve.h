#pragma once

#include <filesystem>

namespace fairdisk::daemon {

// Runs the daemon until a signal or `fairdisk stop` ends it.
void serve(const std::filesystem::path& config_file);

}  // namespace fairdisk::daemon
