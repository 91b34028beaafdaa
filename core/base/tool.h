// Running another program to its end.
#pragma once

#include <filesystem>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

namespace fairdisk {

// Still this version when the installed file has been replaced.
inline constexpr const char* kOwnProgram = "/proc/self/exe";

// As find_program(), but throws an Error that names the package to install.
std::filesystem::path find_tool(const std::string& name, std::string_view package);

// Returns the start of what it printed. Throws an Error with its complaint if it fails, or kills it and
// throws if `stop` is requested first.
std::string run_tool(const std::filesystem::path& program, const std::vector<std::string>& arguments,
                     const std::stop_token& stop, int highest_good_status = 0, int input = -1);

// The same for a hidden command of this program, whose own message is thrown if it fails.
std::string run_own_command(const std::vector<std::string>& words, const std::stop_token& stop,
                            int input = -1);

}  // namespace fairdisk
