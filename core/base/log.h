// The log: standard error, one line an event. Any thread may write to it. Lines for which a pipe, a socket or
// a terminal has no room are dropped and counted. Debug lines appear when FAIRDISK_DEBUG=1.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string_view>
#include <utility>

namespace fairdisk::log {

enum class Level : std::uint8_t { debug, info, warn, error };

// Control characters are escaped, so a name that a user or tenant chose cannot forge a line.
void write(Level level, std::string_view message);

std::uint64_t dropped_lines();  // by this process

template <typename... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::debug, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::info, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void warn(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::warn, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::error, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace fairdisk::log
