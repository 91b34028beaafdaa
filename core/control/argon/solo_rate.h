#pragma once

#include <optional>

#include "core/control/units.h"

namespace fairdisk::control {

// The work that a disk gets done in a unit of time when it has the device to itself, with its tenant's own
// pauses. It is measured in the disk's turns, so an error in the cost model cancels out.
class SoloRate {
 public:
  std::optional<double> rate() const {
    return work_ > DeviceTime() && time_ > 0 ? std::optional(work_.count() / time_) : std::nullopt;
  }

  void add(DeviceTime work, double time) {
    work_ += work;
    time_ += time;
  }
  // Also as far as it takes to leave at most `longest` of the time.
  void fade(double factor, double longest) {
    if (time_ * factor > longest) factor = longest / time_;
    work_ = work_ * factor;
    time_ *= factor;
  }

 private:
  DeviceTime work_;
  double time_ = 0;
};

}  // namespace fairdisk::control
