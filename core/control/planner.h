#pragma once

#include <chrono>

#include "core/control/depth.h"
#include "core/control/donation.h"
#include "core/control/host_watch.h"
#include "core/control/pacing.h"
#include "core/control/plan.h"
#include "core/control/vrate.h"
#include "core/control/write_surcharge.h"

namespace fairdisk::control {

// The planning path. All that it needs, the tuning too, comes in the reports. A pass takes time linear
// in the number of active nodes.
class Planner {
 public:
  void plan(const Report& report, Plan& plan);

 private:
  // Remembers the last two different disks that did something, which tells "none", "one" and "several" apart.
  class Sightings {
   public:
    void saw(NodeId disk, Instant now);
    bool any(Instant now) const { return now < last_until_; }
    bool several(Instant now) const { return now < other_until_; }
    NodeId last() const { return last_; }

   private:
    NodeId last_ = kRoot;
    Instant last_until_;
    Instant other_until_;
  };

  void plan_company(const Report& report, Plan& plan);
  void plan_vrate(const Report& report, bool any_pressed, Plan& plan);
  void plan_depth(const Report& report, Plan& plan);
  void plan_donation(const Report& report, bool any_pressed, Plan& plan);

  HostWatch host_;
  VrateGovernor governor_;
  DepthFinder shared_depth_{DepthFinder::kShared};
  DepthFinder lone_depth_{DepthFinder::kLone};
  Pacing pacing_;
  WriteSurcharge surcharge_;
  Sightings active_;
  Sightings sensitive_;
  DonationSolver solver_;
  std::vector<std::optional<Share>> keeps_;
};

}  // namespace fairdisk::control
