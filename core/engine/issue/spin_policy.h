#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>

namespace fairdisk::engine {

// Says when the issue thread should poll its ring for a moment before it sleeps. Waking an idle core costs
// a request tens of microseconds, twice. That matters to a client that sends one at a time to a fast
// device, and to nobody else.
class SpinPolicy {
 public:
  // About a fast device's latency. Beyond that, a wake-up is a small part of the wait.
  static constexpr std::chrono::microseconds kLongest{100};

  // Once before each wait. If true, note() must follow.
  bool should_spin(std::size_t at_device) {
    shallow_waits_ = at_device > 1 ? 0 : std::min(shallow_waits_ + 1, kShallowWaits);
    if (shallow_waits_ < kShallowWaits) return false;
    current_ = at_device;
    Record& record = records_.at(current_);
    if (record.to_skip == 0) return true;
    --record.to_skip;
    return false;
  }

  void note(std::chrono::nanoseconds spent) {
    if (spent >= kLostCore) return records_.fill({.to_skip = kSkippedOnBusyHost});
    const bool in_vain = spent >= kLongest;
    Record& record = records_.at(current_);
    record.to_skip = in_vain ? record.penalty : 0;
    record.penalty = in_vain ? std::min(2 * record.penalty + 1, kMostSkipped) : record.penalty / 2;
  }

 private:
  static constexpr int kShallowWaits = 16;  // a deep queue also runs empty, but not so often in a row
  static constexpr int kMostSkipped = 255;  // so a slow device costs under 1 us of spinning a request

  // A spin offers its core to others, the client above all. One that gets it back this late has met a busy
  // host, where a sleeper is woken sooner. Few enough requests should learn that to spare the 99.9th
  // percentile.
  static constexpr auto kLostCore = 5 * kLongest;
  static constexpr int kSkippedOnBusyHost = 8192;

  struct Record {
    int to_skip = 0;
    int penalty = 0;
  };

  std::array<Record, 2> records_;  // of waits for the client, and for the device: either may be the slow one
  std::size_t current_ = 0;
  int shallow_waits_ = 0;
};

}  // namespace fairdisk::engine
