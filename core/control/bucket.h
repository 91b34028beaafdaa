#pragma once

#include <algorithm>
#include <cmath>

#include "core/control/units.h"

namespace fairdisk::control {

// A token bucket that is kept as one instant: when all that was spent has been earned. That is a
// request's release time under a limit, and its deadline under a reserve. Spending may overdraw it, so a
// request of any size runs and is paid in full.
class Bucket {
 public:
  bool is_set() const { return rate_ > 0; }
  Instant even_at() const { return even_at_; }
  double owed(Instant now) const { return nanoseconds(std::max(even_at_ - now, Duration())) * rate_; }

  // In tokens a nanosecond; 0 turns it off. What is owed is repaid at the new rate.
  void set_rate(double rate, Instant now) {
    if (rate == rate_) return;
    const double debt = owed(now);
    rate_ = rate;
    if (debt > 0) even_at_ = is_set() ? now + time_for(debt) : now;
  }

  // Tokens that were left unused count for at most `saving`.
  void spend(double tokens, Instant now, Duration saving) {
    if (is_set()) even_at_ = std::max(even_at_, now - saving) + time_for(tokens);
  }

  void forgive_beyond(Instant latest) { even_at_ = std::min(even_at_, latest); }

 private:
  Duration time_for(double tokens) const {
    constexpr double kYear = 365 * 86400e9;
    return Duration(std::llround(std::min(tokens / rate_, kYear)));
  }

  double rate_ = 0;
  Instant even_at_;
};

}  // namespace fairdisk::control
