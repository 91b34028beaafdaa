// Sets vrate, the rate at which we issue work, as a multiple of the model's speed.
//
// It falls when latency targets are missed, when slots run out, when the host is saturated and when the
// device stalls. It rises when none of that holds and requests wait for budget. When nobody waits, it stays
// where it is.
#pragma once

#include "core/control/plan.h"

namespace fairdisk::control {

// Within qos.min and qos.max where they are set, and within reason where they are not.
double within_bounds(double vrate, const DeviceTraits& device);

class VrateGovernor {
 public:
  // `reads` and `writes` are of the requests whose latency we are to protect.
  double update(const Report& report, Verdicts reads, Verdicts writes, bool host_bound);

  // The bound on slots has grown by `factor`. Raises vrate, so that what the device can do with them shows.
  double make_room(const Report& report, double factor);

  // Nothing was throttled. Raises vrate to what the device did, to be right when something is again.
  double keep_up(const Report& report);

 private:
  // Counts misses beyond what the percentile allows. It adds up over periods, since one period may
  // hold too few requests to tell.
  class Excess {
   public:
    bool is_too_many(Verdicts verdicts, double percentile);
    bool is_clear() const { return misses_ <= 0; }

   private:
    double misses_ = 0;
  };

  void fall_for_latency(const Report& report);
  void rise(const Report& report);

  double vrate_ = 1;
  double capacity_ = 0;  // the rate achieved when slots last ran out
  double best_ = 0;
  double before_stall_ = 0;  // 0 unless the device has stalled
  Excess reads_;
  Excess writes_;
  int rises_ = 0;  // in a row
  int falls_ = 0;  // since the last rise
  int falls_in_vain_ = 0;
  Instant cautious_until_;
  Instant resigned_until_;
};

}  // namespace fairdisk::control
