#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <utility>

namespace fairdisk::engine {

// Says when the issue thread should poll its ring for a moment before it sleeps. Waking an idle core costs
// a request tens of microseconds, twice. That matters to a client that sends one at a time to a fast
// device, and to nobody else.
class SpinPolicy {
 public:
  // About a fast device's latency for a flush. Beyond that, a wake-up is a small part of the wait.
  static constexpr std::chrono::microseconds kLongest{200};

  // Once before each wait. If true, note() must follow.
  bool should_spin(std::size_t at_device) {
    shallow_waits_ = at_device > 1 ? 0 : std::min(shallow_waits_ + 1, kShallowWaits);
    if (shallow_waits_ < kShallowWaits) return false;
    current_ = at_device;
    return !busy_host_.skip() && !waits_.at(current_).skip();
  }

  // A spin offers its core to others again and again. `longest_absence` is the longest that one has kept it.
  void note(std::chrono::nanoseconds spent, std::chrono::nanoseconds longest_absence) {
    if (longest_absence >= kLostCore.at(current_)) return busy_host_.fail(kMostSkippedOnBusyHost);
    if (++kept_core_ % kSpinsToForgive == 0) busy_host_.succeed();
    spent >= kLongest ? waits_.at(current_).fail(kMostSkipped) : waits_.at(current_).succeed();
  }

 private:
  static constexpr int kShallowWaits = 16;  // a deep queue also runs empty, but not so often in a row
  static constexpr int kMostSkipped = 255;  // so a slow device costs under 1 us of spinning a request

  // On a busy host, a sleeper is woken sooner than a spinner gets its core back. While we wait for the
  // client, that may take the core for its own work. While it waits for the device, only the kernel's workers
  // should. If the losses go on, few enough requests meet them to spare the 99.9th percentile.
  static constexpr std::array kLostCore{std::chrono::microseconds(500), std::chrono::microseconds(50)};
  static constexpr int kMostSkippedOnBusyHost = 8192;
  static constexpr unsigned kSpinsToForgive = 64;

  class Backoff {
   public:
    bool skip() { return to_skip_ > 0 && to_skip_-- > 0; }
    void fail(int most) { to_skip_ = std::exchange(penalty_, std::min(2 * penalty_ + 1, most)); }
    void succeed() { penalty_ /= 2; }

   private:
    int to_skip_ = 0;
    int penalty_ = 0;
  };

  std::array<Backoff, 2> waits_;  // for the client, and for the device: either may be the slow one
  Backoff busy_host_;
  std::size_t current_ = 0;
  int shallow_waits_ = 0;
  unsigned kept_core_ = 0;
};

}  // namespace fairdisk::engine
