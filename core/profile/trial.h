// Keeps a number of requests at the device, and times them.
#pragma once

#include <functional>
#include <vector>

#include "core/profile/target.h"

namespace fairdisk::profile {

// Makes up the next request.
using Pattern = std::function<Access()>;

struct Sample {
  std::uint32_t depth = 0;
  double rate = 0;     // requests a second
  double jumps = 0;    // the part of them that did not start where the one before ended
  Duration latency{};  // the median
  Duration tail{};     // the 95th percentile
  Duration command{};  // the median of flushes and trims alone
  Duration pause{};    // the longest time without a completion
};

// Issues requests for `length`, or up to `deadline` if the device needs longer to give a steady rate.
// Then waits for them. At least `depth` are issued.
Sample run_trial(Target& target, const Pattern& pattern, std::uint32_t depth, Duration length,
                 Instant deadline);

// Trials at several depths, by rising depth. Never empty.
struct Curve {
  std::vector<Sample> samples;

  const Sample& unloaded() const { return samples.front(); }
  const Sample& best() const;
  const Sample& filled() const;  // the first that comes near the best
};

struct Climb {
  Duration trial{};
  Instant deadline;
  std::uint32_t deepest = 1;
  double enough = 0;  // if set, a rate at which to stop
};

// Doubles the depth, from 1, while that pays.
Curve climb(Target& target, const Pattern& pattern, const Climb& plan);

// Tries some depths between that of `curve.filled()` and the one before.
void refine(Target& target, const Pattern& pattern, const Climb& plan, Curve& curve);

}  // namespace fairdisk::profile
