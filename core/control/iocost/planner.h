#pragma once

#include "core/control/iocost/donation.h"
#include "core/control/iocost/vrate.h"
#include "core/control/plan.h"

namespace fairdisk::control {

// The planning path. All that it needs, the tuning too, comes in the reports. A pass takes time linear
// in the number of active nodes.
class Planner {
 public:
  void plan(const Report& report, Plan& plan);

 private:
  // Remembers the last two different disks that did something, which tells "none", "one" and "several" apart.
  class RecentDisks {
   public:
    void saw(NodeId disk, Instant now);
    bool any(Instant now) const { return now < last_until_; }
    NodeId only(Instant now) const { return now < other_until_ ? kRoot : last_; }  // kRoot for several

   private:
    NodeId last_ = kRoot;
    Instant last_until_;
    Instant other_until_;
  };

  void plan_company(const Report& report, Plan& plan);
  void plan_vrate(const Report& report, Plan& plan);
  void plan_donation(const Report& report, Plan& plan);

  VrateGovernor governor_;
  RecentDisks active_;
  RecentDisks sensitive_;
  RecentDisks sensitive_in_turns_;
  DonationSolver solver_;
  std::vector<std::optional<Share>> keeps_;
};

}  // namespace fairdisk::control
