// Sets vrate, the rate at which we issue work, as a multiple of the model's speed.
//
// It follows the device's measured speed, and then holds nothing back: the bound on slots keeps the device
// from overfilling. It falls below that speed, and throttles, while the user's latency targets are missed
// and while the device stalls.
#pragma once

#include "core/control/plan.h"

namespace fairdisk::control {

// Within qos.min and qos.max, where they are set.
double within_bounds(double vrate, const DeviceTraits& device);

class VrateGovernor {
 public:
  // `reads` and `writes` are of the requests whose latency we are to protect.
  void update(const Report& report, Verdicts reads, Verdicts writes, Plan& plan);

 private:
  // Counts misses beyond what the percentile allows. It adds up over periods, since one period may
  // hold too few requests to tell.
  class Excess {
   public:
    bool is_too_many(Verdicts verdicts, const DeviceTraits::Direction& target);
    bool is_clear() const { return misses_ <= 0; }

   private:
    double misses_ = 0;
  };

  void heed_latency(const Report& report, Verdicts reads, Verdicts writes);

  // Parts of the device's speed.
  double for_latency_ = 1;
  double for_stall_ = 1;

  Excess reads_;
  Excess writes_;
  Instant resigned_until_;
};

}  // namespace fairdisk::control
