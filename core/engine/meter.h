#pragma once

#include "core/engine/statistics.h"

namespace fairdisk::engine {

// Long enough for a percentile to mean something, short enough for status to follow a change.
inline constexpr control::Duration kWindow = std::chrono::seconds(2);

inline control::Instant window_of(control::Instant now) { return now - now.time_since_epoch() % kWindow; }

// Where "recent" begins. It is the same for every meter, so their readings can be added.
inline control::Instant recent_since(control::Instant now) { return window_of(now) - kWindow; }

// Counts that only grow, and what they have gained lately.
//
// Time is cut into windows, and this remembers how the counts stood at the start of this one and of the one
// before. Whoever touches it first in a new window turns it, so no timer is needed.
template <typename Counts>
class Windowed {
 public:
  // For counting what happens at `now`, which never goes back.
  Counts& at(control::Instant now) {
    if (now - window_ >= kWindow) turn(now);
    return total_;
  }

  const Counts& total() const { return total_; }
  Counts recent(control::Instant now) {
    Counts gained = at(now);
    gained -= before_last_window_;
    return gained;
  }

 private:
  void turn(control::Instant now) {
    before_last_window_ = window_ == recent_since(now) ? before_this_window_ : total_;
    before_this_window_ = total_;
    window_ = window_of(now);
  }

  control::Instant window_;
  Counts total_;
  Counts before_this_window_;
  Counts before_last_window_;
};

using Meter = Windowed<Counters>;  // one disk's

}  // namespace fairdisk::engine
