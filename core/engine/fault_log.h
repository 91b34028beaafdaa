#pragma once

#include <cstdint>
#include <string>
#include <utility>

#include "core/base/log.h"
#include "core/control/units.h"

namespace fairdisk::engine {

// Logs a fault that can come with every request, but only now and then.
class FaultLog {
 public:
  explicit FaultLog(log::Level level = log::Level::error) : level_(level) {}

  template <typename... Args>
  void report(control::Instant now, fmt::format_string<Args...> format, Args&&... args) {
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

 private:
  // A dead device then fills no journal, and still shows in any excerpt of it.
  static constexpr control::Duration kQuiet = std::chrono::seconds(10);

  log::Level level_;
  control::Instant quiet_until_;
  std::uint64_t unreported_ = 0;
};

}  // namespace fairdisk::engine
