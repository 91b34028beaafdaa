// What to try, and what to make of the results. No IO happens here. See docs/profiling.md.
#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "core/control/tuning.h"

namespace fairdisk::tune {

// The percentile by which latency is judged. A few seconds give too few requests to judge by a higher one.
inline constexpr double kPercentile = 95;

// What one trial measured. Latencies are at kPercentile, and zero if no such request finished.
struct Outcome {
  control::Duration latency{};       // of the light load, with its wait in our line
  control::Duration device_read{};   // of the light load's reads, at the device alone
  control::Duration device_write{};  // of the hog's writes, likewise
  double bytes_per_second = 0;       // of both loads
  double rate = 0;                   // the same in device time, so in vrate's unit
};

struct Step {
  double vrate = 0;
  Outcome alone;
  Outcome contended;
};

struct Choice {
  std::string_view name;
  double vrate = 0;  // of the step that it rests on
  control::Qos qos;
};

// Rising vrates, in whole percent, from far below to well above the `rate` of a full device.
std::vector<double> vrates_around(double rate);

// "isolation", "balanced" and "throughput", in that order. There is at least one step, and vrates rise.
std::vector<Choice> choose(std::span<const Step> steps);

}  // namespace fairdisk::tune
