#include "core/control/depth.h"

#include <algorithm>

#include "core/control/slots.h"

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// Parts of a period. A round means something only while slots, and not budgets, hold requests back.
constexpr double kBinding = 0.3;
constexpr double kThrottled = 0.1;

// What is in flight at a window's edges blurs it, so it holds this many times as much.
constexpr double kFillsPerWindow = 25;
constexpr Duration kShortestWindow = milliseconds(90);
constexpr Duration kLongestWindow = milliseconds(500);

// A greater depth must gain this much, and a smaller one may lose that much.
constexpr double kWorthGaining = 0.04;
constexpr double kWorthLosing = 0.02;

// Small depths move by one. Large ones move by half, since less would be lost in the noise.
constexpr std::uint32_t kSmall = 8;

// A gain this close to proportional means that the device is still far from full.
constexpr double kNearlyProportional = 0.6;

// The rest after a round, as a multiple of its length, doubles with each failure up to this.
constexpr int kLongestRest = 8;

}  // namespace

void DepthFinder::restart(std::uint32_t depth) {
  *this = DepthFinder(least_work_);
  depth_ = depth;
}

void DepthFinder::update(const Report& report) {
  const Traffic& traffic = report.traffic;
  const double least = static_cast<double>(traffic.slots_completed) * report.part(least_work_);
  least_ = static_cast<std::uint32_t>(std::clamp<double>(least, Slots::kFewest, Slots::kMost));
  const bool binding = report.part(traffic.out_of_slots) >= kBinding;

  if (phase_ == Phase::resting) {
    depth_ = std::max(depth_, least_);
    if (binding && report.end >= rest_until_ && report.part(traffic.out_of_budget) <= kThrottled)
      begin_round();
    return;
  }
  const bool disturbed = !binding || report.part(traffic.out_of_budget) > kThrottled;
  if (traffic.stalled || (disturbed && phase_ != Phase::trial)) return interrupt();

  Window& window = windows_[static_cast<std::size_t>(phase_)];
  window.length += report.length;
  window.completed += traffic.completed;
  window.dearest = std::max(window.dearest, traffic.dearest);
  window.slots += traffic.slots_completed;
  if (!is_long_enough(window)) return;
  if (phase_ == Phase::after) return end_round(report.end);
  phase_ = phase_ == Phase::before ? Phase::trial : Phase::after;
}

bool DepthFinder::is_long_enough(const Window& window) const {
  if (window.length >= kLongestWindow) return true;
  return window.length >= kShortestWindow && static_cast<double>(window.slots) >= kFillsPerWindow * depth() &&
         window.completed >= window.dearest * kFillsPerWindow;
}

void DepthFinder::begin_round() {
  if (depth_ <= least_) upward_ = true;
  if (depth_ >= Slots::kMost) upward_ = false;
  if (upward_) {
    trial_ = std::min(depth_ + (leap_ ? depth_ : depth_ < kSmall ? 1 : depth_ / 2), Slots::kMost);
  } else {
    trial_ = std::max(depth_ - (leap_ ? depth_ / 2 : depth_ <= kSmall ? 1 : depth_ / 3), least_);
  }
  windows_ = {};
  phase_ = Phase::before;
}

void DepthFinder::end_round(Instant now) {
  const auto& [before, trial, after] = windows_;
  const double usual = (before.rate() + after.rate()) / 2;
  const double gain = usual > 0 ? trial.rate() / usual - 1 : 0;
  const double step = static_cast<double>(trial_) / depth_ - 1;
  phase_ = Phase::resting;

  if (upward_ ? gain > kWorthGaining : gain > -kWorthLosing) {
    leap_ = trial_ >= kSmall && (upward_ ? gain > step * kNearlyProportional : trial_ > 2 * kSmall);
    depth_ = trial_;
    failures_ = 0;
    return;
  }
  if (!leap_) upward_ = !upward_;
  if (!leap_ && ++failures_ >= 2) {
    const int rest = std::min(1 << std::min(failures_ - 1, kLongestRest), kLongestRest);
    rest_until_ = now + (before.length + trial.length + after.length) * rest;
  }
  leap_ = false;
}

}  // namespace fairdisk::control
