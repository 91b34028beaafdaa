#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <utility>

#include "core/base/log.h"

namespace fairdisk {

// Logs a fault that can come with every request or connection, but only now and then. For one thread.
class FaultLog {
 public:
  using Clock = std::chrono::steady_clock;

  FaultLog() = default;
  explicit FaultLog(log::Level level) : level_(level) {}

  bool is_due(Clock::time_point now) const { return now >= quiet_until_; }  // for a line that is dear to make

  template <typename... Args>
  void report(Clock::time_point now, fmt::format_string<Args...> format, Args&&... args) {
    if (now < quiet_until_) {
      ++unreported_;
      return;
    }
    quiet_until_ = now + kQuiet;
    std::string line = fmt::format(format, std::forward<Args>(args)...);
    if (unreported_ > 0) line += fmt::format(" ({} more since the last such line)", unreported_);
    unreported_ = 0;
    log::write(level_, line);
  }

  template <typename... Args>
  void report(fmt::format_string<Args...> format, Args&&... args) {
    report(Clock::now(), format, std::forward<Args>(args)...);
  }

 private:
  // A dead device or a flood then fills no journal, and still shows in any excerpt of it.
  static constexpr std::chrono::seconds kQuiet{10};

  log::Level level_ = log::Level::error;
  Clock::time_point quiet_until_;
  std::uint64_t unreported_ = 0;
};

}  // namespace fairdisk
