#pragma once

#include <filesystem>

#include "core/config/config.h"

namespace fairdisk::config {

// Reads the keys that name a place in the file system, and leaves all others at their defaults. Unlike
// load(), it opens no other file and looks up no user, so it works early in a boot. Every failure is a
// UsageError.
Config load_paths_only(const std::filesystem::path& file);

}  // namespace fairdisk::config
