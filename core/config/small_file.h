#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace fairdisk::config {

// The text of a file that a person wrote. Failures are UsageErrors, which call it a `kind`.
std::string read_small_file(const std::filesystem::path& file, std::string_view kind);

}  // namespace fairdisk::config
