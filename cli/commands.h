// The commands, one to a file. Results go to stdout and failures are thrown: main() turns a UsageError
// into exit status 2, and anything else into 1.
#pragma once

#include <filesystem>

#include "core/config/run_dir.h"

namespace fairdisk::cli {

void serve(const std::filesystem::path& config_file);
void check(const std::filesystem::path& config_file);
void init(const std::filesystem::path& config_file, bool force);
void status(const config::RunDir& run_dir, bool as_json);

}  // namespace fairdisk::cli
