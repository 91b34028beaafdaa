#include "core/control/vrate.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fairdisk::control {
namespace {

using std::chrono::seconds;

// No model is further off than this, in either direction.
constexpr double kWidestError = 1e4;

// Parts of a period. Slots that are out for longer mean a full device; budget, that somebody is short.
constexpr double kDepleted = 0.5;
constexpr double kShort = 0.01;

// While slots keep the device from overfilling, vrate settles this far above the best that it has
// lately achieved, so that the budgets do not cut off its better moments.
constexpr double kHeadroom = 1.2;
constexpr double kSmoothing = 0.25;   // the weight of one period in a running mean
constexpr double kForgetting = 0.08;  // the same, as the best fades

// Steps grow by kAcceleration for as long as they go the same way.
constexpr double kFall = 0.03;
constexpr double kLargestFall = 0.2;
constexpr double kRise = 0.05;
constexpr double kCautiousRise = 0.005;  // soon after targets were missed
constexpr double kLargestRise = 1.0;
constexpr double kAcceleration = 1.5;
constexpr Duration kCaution = seconds(1);

// Latency may lower vrate to this part of a full device. If targets are still missed there, the load is
// not the cause: we stop throttling for them, and try again later.
constexpr double kUsersFloor = 0.5;
constexpr double kOwnFloor = 0.92;  // for a target that we chose ourselves
constexpr int kFallsInVain = 4;
constexpr Duration kResignation = seconds(30);

// A device that finishes this much more than it is given is working off a queue: vrate has fallen enough.
constexpr double kDraining = 1.02;

// A stall halves vrate each period, down to this part of what it was.
constexpr double kStallFloor = 1.0 / 16;

// One miss may be chance. A good spell excuses only as many later ones.
constexpr double kTellingMisses = 2;

}  // namespace

double within_bounds(double vrate, const DeviceTraits& device) {
  vrate = std::clamp(vrate, 1 / kWidestError, kWidestError);
  vrate = std::max(vrate, device.min_vrate.value_or(vrate));
  return std::min(vrate, device.max_vrate.value_or(vrate));
}

bool VrateGovernor::Excess::is_too_many(Verdicts verdicts, double percentile) {
  const double allowed = static_cast<double>(verdicts.met + verdicts.missed) * (1 - percentile / 100);
  misses_ = std::max(misses_ + static_cast<double>(verdicts.missed) - allowed, -kTellingMisses);
  if (verdicts.met + verdicts.missed == 0) misses_ = std::min(misses_ - kSmoothing, 0.0);
  if (misses_ < kTellingMisses) return false;
  misses_ = 0;
  return true;
}

double VrateGovernor::update(const Report& report, Verdicts reads, Verdicts writes, bool host_bound) {
  const Traffic& traffic = report.traffic;
  if (traffic.stalled) {
    // It may be over by the time that this plan arrives, so the first period only counts as a warning.
    if (std::exchange(before_stall_, std::max(before_stall_, vrate_)) == 0) return vrate_;
    return vrate_ = within_bounds(std::max(vrate_ / 2, before_stall_ * kStallFloor), report.device);
  }
  if (before_stall_ > 0) {
    // This period's latencies are the stall's. They say nothing of what the device can do now.
    return vrate_ = within_bounds(std::exchange(before_stall_, 0), report.device);
  }

  const bool depleted =
      (host_bound || report.part(traffic.out_of_slots) > kDepleted) && traffic.pieces_completed > 0;
  const bool short_of_budget = report.part(traffic.out_of_budget) > kShort;
  if (depleted && !short_of_budget) {
    const double achieved = report.rate(traffic.completed);
    capacity_ = capacity_ == 0 ? achieved : std::lerp(capacity_, achieved, kSmoothing);
    best_ = std::max(achieved, std::lerp(best_, achieved, kForgetting));
  }
  const bool reads_missed = reads_.is_too_many(reads, report.device.read.percentile);
  const bool writes_missed = writes_.is_too_many(writes, report.device.write.percentile);
  const bool heeds_latency = report.end >= resigned_until_;

  if (heeds_latency && (reads_missed || writes_missed)) {
    fall_for_latency(report);
  } else if (short_of_budget) {
    if (!heeds_latency || (reads_.is_clear() && writes_.is_clear())) rise(report);
  } else {
    rises_ = 0;
    if (depleted) vrate_ = std::min(vrate_, std::lerp(vrate_, best_ * kHeadroom, kSmoothing));
  }
  return vrate_ = within_bounds(vrate_, report.device);
}

double VrateGovernor::make_room(const Report& report, double factor) {
  if (report.end >= cautious_until_ && before_stall_ == 0)
    vrate_ = std::max(vrate_, capacity_ * kHeadroom * factor);
  return vrate_ = within_bounds(vrate_, report.device);
}

double VrateGovernor::keep_up(const Report& report) {
  return vrate_ = within_bounds(std::max(vrate_, report.rate(report.traffic.completed)), report.device);
}

void VrateGovernor::fall_for_latency(const Report& report) {
  rises_ = 0;
  cautious_until_ = report.end + kCaution;
  const double achieved = report.rate(report.traffic.completed);
  if (capacity_ == 0 && report.device.depth > 0) capacity_ = achieved;
  const double floor =
      report.device.min_vrate ? 0 : capacity_ * (report.device.has_users_target ? kUsersFloor : kOwnFloor);
  if (vrate_ <= floor) {
    if (++falls_in_vain_ < kFallsInVain) return;
    resigned_until_ = report.end + kResignation;
    cautious_until_ = {};
    vrate_ = capacity_ * kHeadroom;
    return;
  }
  if (achieved > vrate_ * kDraining) return;
  // A vrate above what the device achieves holds nothing back, so that much goes at once. Not all of
  // it, as one period's figure may be low by chance.
  const double binding = std::clamp(achieved, vrate_ / kHeadroom, vrate_);
  const double step = std::min(kFall * std::pow(kAcceleration, falls_++), kLargestFall);
  vrate_ = std::max(binding * (1 - step), floor);
}

void VrateGovernor::rise(const Report& report) {
  falls_ = falls_in_vain_ = 0;
  if (report.end < cautious_until_) {
    vrate_ *= 1 + kCautiousRise;
    return;
  }
  // Without a bound on slots, only missed targets stop a rise, so it starts gently.
  const double first =
      report.device.depth > 0 && report.end > cautious_until_ + kCaution ? kRise : kCautiousRise;
  const double step = std::min(first * std::pow(kAcceleration, rises_), kLargestRise);
  if (step < kLargestRise) ++rises_;
  vrate_ *= 1 + step;
}

}  // namespace fairdisk::control
