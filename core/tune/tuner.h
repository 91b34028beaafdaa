#pragma once

#include <functional>
#include <optional>

#include "core/profile/target.h"
#include "core/tune/sweep.h"

namespace fairdisk::tune {

struct Findings {
  std::vector<Step> steps;
  std::vector<Choice> choices;
  std::vector<Outcome> proofs;  // for each choice, how it did beside the hog
};

// Is told what comes next, as in "step 3/9: vrate 50%".
using Progress = std::function<void(std::string_view step)>;

// Sweeps vrate on `space`, whose contents are lost. What the user has set in the tuning's QoS is ignored.
// Without a length for a step, it takes one that suits the device.
Findings sweep(profile::Target& target, const store::Extents& space, control::Tuning tuning,
               std::optional<control::Duration> step, const Progress& progress);

}  // namespace fairdisk::tune
