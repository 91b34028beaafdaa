#pragma once

#include <algorithm>
#include <chrono>

namespace fairdisk {

// Allows `burst` events at once, and from then on one in each `interval`.
struct RateLimit {
  using Clock = std::chrono::steady_clock;

  // How long the next event has to wait; zero if it need not.
  Clock::duration delay(Clock::time_point now) const {
    return std::max(paid_until - now - (burst - 1) * interval, Clock::duration::zero());
  }
  void count(Clock::time_point now) { paid_until = std::max(paid_until, now) + interval; }

  int burst;
  Clock::duration interval;
  Clock::time_point paid_until{};
};

}  // namespace fairdisk
