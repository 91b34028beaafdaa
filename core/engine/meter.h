#pragma once

#include "core/engine/statistics.h"

namespace fairdisk::engine {

// One disk's counters, and what they have gained lately.
//
// Time is cut into windows, and the meter remembers how the counters stood at the start of this one and
// of the one before. Whoever touches it first in a new window turns it, so no timer is needed.
class Meter {
 public:
  // Long enough for a percentile to mean something, short enough for status to follow a change.
  static constexpr control::Duration kWindow = std::chrono::seconds(2);

  // Where recent() begins. It is the same for every meter, so their readings can be added.
  static control::Instant recent_since(control::Instant now) { return window_of(now) - kWindow; }

  // For counting what happens at `now`, which never goes back.
  Counters& at(control::Instant now) {
    if (now - window_ >= kWindow) turn(now);
    return total_;
  }
  void count_success(control::Op op, std::uint64_t bytes, control::Instant arrived, control::Instant now);

  const Counters& total() const { return total_; }
  Counters recent(control::Instant now);

 private:
  static control::Instant window_of(control::Instant now) { return now - now.time_since_epoch() % kWindow; }
  void turn(control::Instant now);

  control::Instant window_;
  Counters total_;
  Counters before_this_window_;
  Counters before_last_window_;
};

}  // namespace fairdisk::engine
