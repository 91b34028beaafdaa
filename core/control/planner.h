#pragma once

#include "core/control/plan.h"

namespace fairdisk::control {

// The planning path. All that it needs, the tuning too, comes in the reports.
class Planner {
 public:
  void plan(const Report& report, Plan& plan);
};

}  // namespace fairdisk::control
