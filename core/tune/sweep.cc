#include "core/tune/sweep.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/config/limits.h"

namespace fairdisk::tune {
namespace {

using control::Duration;
using control::nanoseconds;

// Closest together where a device fills up, since that is where latency turns.
constexpr std::array kPartsOfFull{0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0, 1.15, 1.4};

// Figures this close differ by chance as much as by vrate.
constexpr double kSameLatency = 1.2;
constexpr double kSameThroughput = 0.97;

// A choice that keeps less than this part of the throughput is no balance, whatever latency it buys.
constexpr double kBalancedThroughput = 0.6;

// A load that takes this much longer than at best is being held back, and not just unlucky.
constexpr double kHeldBack = 2;

// Missed targets may cost this part of a choice's throughput, as they may where qos.min is not set.
constexpr double kDeepestFall = 0.5;

// Targets lie this far above what was measured. A wide margin is missed only by a device in trouble, but it
// also lets the hog send larger pieces, behind which the light load waits.
constexpr double kWideMargin = 2;
constexpr double kNarrowMargin = 1.25;

// A busy host's scheduler would miss a tighter one by itself.
constexpr Duration kTightestTarget = std::chrono::milliseconds(1);
using TargetUnit = std::chrono::duration<std::int64_t, std::ratio<1, 10000>>;

// A load that got no answer at all did worse than any that did.
double latency_of(const Outcome& outcome) {
  return nanoseconds(outcome.latency > Duration() ? outcome.latency : Duration::max());
}

double least_latency(std::span<const Step> steps, Outcome Step::* trial) {
  double least = latency_of(steps.front().*trial);
  for (const Step& step : steps) least = std::min(least, latency_of(step.*trial));
  return least;
}

double throughput_of(const Step& step) { return step.contended.bytes_per_second; }

// The first step with at least this part of the best throughput.
const Step& first_reaching(std::span<const Step> steps, double part) {
  const double wanted = throughput_of(std::ranges::max(steps, {}, throughput_of)) * part;
  return *std::ranges::find_if(steps, [&](const Step& step) { return throughput_of(step) >= wanted; });
}

// One of the steps must be within the limit.
const Step& last_within(std::span<const Step> steps, double latency) {
  return *std::find_if(steps.rbegin(), steps.rend(),
                       [&](const Step& step) { return latency_of(step.contended) <= latency; });
}

// Below this, the light load suffers from the throttle even with the device to itself.
double lowest_harmless_vrate(std::span<const Step> steps) {
  const double limit = least_latency(steps, &Step::alone) * kHeldBack;
  return std::ranges::find_if(steps, [&](const Step& step) { return latency_of(step.alone) <= limit; })
      ->vrate;
}

control::LatencyTarget target_above(Duration measured, double margin) {
  if (measured == Duration()) return {};
  const Duration rounded = std::chrono::ceil<TargetUnit>(measured * margin);
  return {.percentile = kPercentile,
          .latency = std::clamp<Duration>(rounded, kTightestTarget, config::kLongestLatency)};
}

Choice choice_at(std::string_view name, const Step& step, double floor, double margin) {
  return {
      name,
      step.vrate,
      {.read = target_above(step.contended.device_read, margin),
       .write = target_above(step.contended.device_write, margin),
       .min_vrate = std::min(std::max(floor, std::ceil(100 * step.vrate * kDeepestFall) / 100), step.vrate),
       .max_vrate = step.vrate}};
}

}  // namespace

std::vector<double> vrates_around(double rate) {
  std::vector<double> vrates;
  for (const double part : kPartsOfFull) {
    const double vrate =
        std::clamp(std::round(100 * rate * part), config::kLowestVratePercent, config::kHighestVratePercent) /
        100;
    if (vrates.empty() || vrate > vrates.back()) vrates.push_back(vrate);
  }
  return vrates;
}

std::vector<Choice> choose(std::span<const Step> steps) {
  const Step& full = first_reaching(steps, kSameThroughput);
  const std::span<const Step> useful(steps.data(), &full + 1);  // later steps add nothing but queueing
  const Step& isolated = last_within(useful, least_latency(useful, &Step::contended) * kSameLatency);
  const double halfway = std::sqrt(latency_of(isolated.contended) * latency_of(full.contended));
  const Step* balanced = std::max(&last_within(useful, std::max(halfway, latency_of(isolated.contended))),
                                  &first_reaching(useful, kBalancedThroughput));

  // Nothing gives more throughput than the defaults: any bound or target of the user's can only cost some.
  const double floor = lowest_harmless_vrate(steps);
  return {choice_at("isolation", isolated, floor, kNarrowMargin),
          choice_at("balanced", *balanced, floor, kWideMargin),
          {"throughput", full.vrate, {}}};
}

}  // namespace fairdisk::tune
