// The global vtime. It runs at vrate times the wall clock, with two exceptions that keep it honest
// when vrate is not quite the device's speed:
// - It stops at a horizon, a little ahead of the slowest disk that is being waited for. Otherwise all
//   disks would pile up more budget than the device can honour, and weights would no longer count.
// - It skips ahead when budget goes unused, as long as the total that is issued stays within vrate.
#pragma once

#include <algorithm>
#include <limits>

#include "core/control/units.h"

namespace fairdisk::control {

inline constexpr VTime kNoHorizon{std::numeric_limits<double>::infinity()};

// When something that grows at `rate` a nanosecond has made up `shortfall`, rounded up.
inline Instant time_to_make_up(double shortfall, double rate, Instant now) {
  constexpr double kFarEnough = 3600e9;
  return now + Duration(static_cast<Duration::rep>(std::clamp(shortfall / rate, 0.0, kFarEnough)) + 1);
}

// Tells whether all that was issued lately has stayed within a rate.
class Allowance {
 public:
  // `saving` bounds what is kept from a slow spell, and `memory` what is held against a fast one.
  void set(double rate, Duration saving, Duration memory) {
    rate_ = rate;
    most_ = DeviceTime(nanoseconds(saving) * rate);
    least_ = DeviceTime(-nanoseconds(memory) * rate);
  }

  void accrue(Duration elapsed) { left_ = std::min(left_ + DeviceTime(nanoseconds(elapsed) * rate_), most_); }
  void spend(DeviceTime cost) { left_ = std::max(left_, least_) - cost; }
  bool has_some() const { return left_ >= DeviceTime(); }
  Instant has_some_at(Instant now) const { return time_to_make_up(-left_.count(), rate_, now); }

 private:
  double rate_ = 1;
  DeviceTime left_;
  DeviceTime most_;
  DeviceTime least_;
};

class GlobalVTime {
 public:
  VTime now() const { return now_; }
  double vrate() const { return vrate_; }
  void set_vrate(double vrate) { vrate_ = vrate; }

  // How far the clock runs in that much wall time.
  VTime span(Duration wall) const { return VTime(nanoseconds(wall) * vrate_); }
  Instant reaches(VTime target, Instant now) const {
    return time_to_make_up((target - now_).count(), vrate_, now);
  }

  void advance(Duration elapsed, VTime horizon) { skip_to(std::min(now_ + span(elapsed), horizon)); }
  void skip_to(VTime target) { now_ = std::max(now_, target); }

  // Starts again from zero, which keeps a double exact. Every local vtime must move with it.
  void rebase() { now_ = {}; }

 private:
  VTime now_;
  double vrate_ = 1;
};

}  // namespace fairdisk::control
