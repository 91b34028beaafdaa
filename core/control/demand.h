#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/control/units.h"

namespace fairdisk::control {

// Whether a disk would use more of the device if it were given more. It would, if its tenant spends about
// half of its time waiting for requests, wherever they wait. Otherwise the disk is a sleeper.
class Demand {
 public:
  bool wants_more() const { return awake_ >= kMostlyAwake; }

  Duration idle_for(Instant now) const { return now - std::min(idle_since_, now); }
  bool is_asleep(Instant now) const { return idle_for(now) >= kShortestSleep; }
  // In all its life.
  Duration slept(Instant now) const { return is_asleep(now) ? slept_ + idle_for(now) : slept_; }

  // After whatever may have changed whether the disk has a request that is not done.
  void note(bool outstanding, Instant now) {
    if (!outstanding) {
      idle_since_ = std::min(idle_since_, now);
    } else if (idle_since_ != kNever) {
      slept_ = slept(now);
      idle_since_ = kNever;
    }
  }

  // Once a period, and when the disk wakes.
  void review(Instant now) {
    const double length = nanoseconds(now - std::exchange(reviewed_, now));
    if (length <= 0) return;
    const double asleep = nanoseconds(slept(now) - std::exchange(slept_when_reviewed_, slept(now)));
    awake_ = std::lerp(1 - std::min(asleep / length, 1.0), awake_, std::exp(-length / nanoseconds(kMemory)));
  }

 private:
  // A little under half, so that a tenant at half is surely counted.
  static constexpr double kMostlyAwake = 0.4;
  static constexpr Duration kMemory = std::chrono::milliseconds(150);
  // In a shorter pause the answer and the next request may be on their way, or waiting for a core.
  static constexpr Duration kShortestSleep = std::chrono::milliseconds(2);

  double awake_ = 0;  // a part of the time, lately
  Instant idle_since_;
  Duration slept_{};
  Duration slept_when_reviewed_{};
  Instant reviewed_;
};

}  // namespace fairdisk::control
