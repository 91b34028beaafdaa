// A light load, alone or beside a hog of the same weight, under the daemon's own controller.
#pragma once

#include "core/profile/target.h"
#include "core/tune/sweep.h"

namespace fairdisk::tune {

struct Contest {
  control::Tuning tuning;
  control::Duration length{};
  control::Duration pause{};  // the light load's, on average, between an answer and its next read
  bool with_hog = true;
};

// Reads and writes all over `space`. Nothing may be under way at the target, and nothing is afterwards.
Outcome run_contest(profile::Target& target, const store::Extents& space, const Contest& contest);

}  // namespace fairdisk::tune
