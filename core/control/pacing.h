// Order in the line helps only a disk that has a request in it. One that sends a request at a time, or
// whose requests queue unseen for a core, is often absent when its turn comes, and the others take
// what is due to it. Such a disk is made a pacer: the clock waits for it, and so do the others.
//
// Waiting may leave the device idle, so it has a floor: a part of what the device did without pacing,
// which is measured again every few seconds.
#pragma once

#include "core/control/plan.h"

namespace fairdisk::control {

class Pacing {
 public:
  static constexpr std::size_t kMostPacers = 4;  // the issue path looks at each

  // A disk wants more if it has a request with us for this much of the time.
  static constexpr double kAlwaysBusy = 0.7;

  // Sets the plan's pacers and their floor. There are none while `suspended`.
  void update(const Report& report, bool any_pressed, bool suspended, Plan& plan);
  bool is_wanted() const { return wanted_; }

 private:
  void choose(const Report& report, bool any_pressed, Plan& plan);
  bool needs_a_look(Instant now, double floor) const;

  std::vector<std::pair<double, NodeId>> candidates_;
  bool wanted_ = false;
  Throughput unpaced_;  // at the last look
  Throughput paced_;    // since
  Instant looked_;
  int periods_to_look_ = 0;
};

}  // namespace fairdisk::control
