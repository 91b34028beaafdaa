#include "core/control/depth.h"

#include <algorithm>
#include <cmath>
#include <utility>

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
constexpr double kWorthGaining = 0.035;
constexpr double kWorthLosing = 0.015;

// Two measurements at one depth that differ by this much.
constexpr double kErratic = 0.06;

// With this many in flight on average, the device may be overfull although slots never run out.
constexpr double kQueueAtDevice = 6;

// Small depths move by one. Large ones move by half, since less would be lost in the noise.
constexpr std::uint32_t kSmall = 8;

// A gain this close to proportional means that the device is still far from full.
constexpr double kNearlyProportional = 0.6;

constexpr double kFaster = 1.25;
constexpr double kFarSlower = 2;

// The rest after a round, as a multiple of its length, doubles with each failure up to this.
constexpr int kLongestRest = 8;
constexpr int kGentleRest = 24;

std::uint32_t slots_for(Duration work, const Report& report) {
  const double slots = static_cast<double>(report.traffic.slots_completed) * report.part(work);
  return static_cast<std::uint32_t>(std::clamp<double>(slots, Slots::kFewest, Slots::kMost));
}

}  // namespace

void DepthFinder::restart(std::uint32_t depth) {
  *this = DepthFinder(aim_);
  first_ = depth;
  depth_ = std::max(depth, floor());
}

std::uint32_t DepthFinder::floor() const { return std::min(first_ * aim_.least_of_first, Slots::kMost); }

void DepthFinder::start_from(std::uint32_t first) {
  if (first != first_) restart(first);
}

double DepthFinder::update(const Report& report, Conditions conditions) {
  const double before = std::max(depth(), depth_);
  // On a saturated host, slots that are not short say nothing of what the device needs.
  const bool beside_the_point =
      conditions.host_bound && report.traffic.out_of_slots == Duration() && !is_measuring();
  if (conditions.disturbed || beside_the_point) {
    interrupt();
  } else {
    search(report, conditions.gently);
  }
  return std::max(depth() / before, 1.0);
}

// The least depth that fills the device falls short whenever the host is slower to refill it. So between
// rounds there is a slot to spare, unless somebody would feel it.
std::uint32_t DepthFinder::spare(const DeviceTraits& device, Conditions conditions) const {
  return conditions.gently || is_measuring() || device.seeks() ? 0 : 1;
}

void DepthFinder::search(const Report& report, bool gently) {
  const Traffic& traffic = report.traffic;
  least_ = std::max(slots_for(aim_.least_work, report), floor());
  // Under limits a smaller depth seems to lose nothing. But the device would then seem slower, and the
  // limits, which are parts of its speed, would shrink with it.
  if (report.limited) least_ = std::max(least_, first_);
  harmless_ = std::max(slots_for(aim_.harmless_work, report), least_);
  const bool binding = report.part(traffic.out_of_slots) >= kBinding;
  const bool throttled = report.part(traffic.out_of_budget) > kThrottled;

  if (phase_ == Phase::resting) {
    depth_ = std::max(depth_, least_);
    if (binding && !throttled) watch_for_change(report);
    if (throttled || report.end < rest_until_) return;
    slack_ = !binding;
    const double in_flight = report.part(traffic.latencies);
    if (binding) {
      begin_round(next_trial(gently));
    } else if (in_flight >= std::max<double>(kQueueAtDevice, 2 * harmless_)) {
      begin_round(std::min(static_cast<std::uint32_t>(in_flight), depth_) * 2 / 3);
    }
    return;
  }
  if (traffic.stalled || (phase_ != Phase::trial && !binding && !slack_)) return interrupt();
  // vrate is catching up with what the new depth allows. That is no measure of the depth.
  if (throttled && phase_ == Phase::before) return interrupt();

  Window& window = windows_[static_cast<std::size_t>(phase_)];
  window.add(report);
  window.dearest = std::max(window.dearest, traffic.dearest);
  window.slots += traffic.slots_completed;
  if (!is_long_enough(window)) return;
  if (phase_ == Phase::after) return end_round(report.end, gently);
  phase_ = phase_ == Phase::before ? Phase::trial : Phase::after;
}

// A device that has become faster may need more in flight, and that should not wait for the rest to end.
// Nor does what was found say much about a device that has become far slower.
void DepthFinder::watch_for_change(const Report& report) {
  resting_.add(report);
  if (resting_.length < kLongestWindow) return;
  const double rate = std::exchange(resting_, {}).rate();
  if (rate > usual_rate_ * kFaster || rate * kFarSlower < usual_rate_) {
    rest_until_ = {};
    upward_ = true;
  }
}

bool DepthFinder::is_long_enough(const Window& window) const {
  if (window.length >= kLongestWindow) return true;
  return window.length >= kShortestWindow &&
         static_cast<double>(window.slots) >= kFillsPerWindow * std::min(depth(), kSmall) &&
         window.completed >= window.dearest * kFillsPerWindow;
}

std::uint32_t DepthFinder::next_trial(bool gently) {
  if (repeating_) return trial_;
  if (depth_ <= harmless_) upward_ = true;
  if (depth_ >= Slots::kMost) upward_ = false;
  if (!upward_) return depth_ - (leap_ ? depth_ / 2 : depth_ <= kSmall ? 1 : depth_ / 3);
  // Several small steps may each gain too little, and together enough.
  const bool bold = leap_ || (!gently && failures_ % 4 >= 2);
  return depth_ + (bold ? depth_ : depth_ < kSmall ? 1 : depth_ / 2);
}

void DepthFinder::begin_round(std::uint32_t trial) {
  trial_ = std::clamp(trial, least_, Slots::kMost);
  upward_ = trial_ > depth_;
  windows_ = {};
  phase_ = Phase::before;
}

void DepthFinder::end_round(Instant now, bool gently) {
  const auto& [before, trial, after] = windows_;
  const double usual = (before.rate() + after.rate()) / 2;
  const double gain = usual > 0 ? trial.rate() / usual - 1 : 0;
  const double step = static_cast<double>(trial_) / depth_ - 1;
  phase_ = Phase::resting;
  usual_rate_ = usual;
  resting_ = {};

  const double noise = usual > 0 ? std::abs(before.rate() - after.rate()) / usual : 0;
  const bool erratic = noise > kErratic;
  const bool better = upward_ ? gain > kWorthGaining : gain > (erratic ? noise / 2 : -kWorthLosing);
  const bool far_from_full = upward_ && gain > step * kNearlyProportional;
  // A small gain may be chance, and so may anything on an erratic device: that has to show twice.
  const bool repeated = std::exchange(repeating_, false);
  if (better && (upward_ ? !far_from_full : erratic) && !repeated) {
    repeating_ = true;
    return;
  }
  if (better) {
    leap_ = upward_ ? far_from_full : trial_ > kSmall;
    depth_ = trial_;
    failures_ = 0;
    return;
  }
  if (std::exchange(leap_, false)) return;  // try a smaller step the same way
  upward_ = !upward_;
  ++failures_;
  const bool other_way_untried = failures_ == 1 && depth_ > harmless_ && !slack_;
  if (other_way_untried) return;
  const int rest = gently ? kGentleRest : std::min(1 << std::min(failures_ - 1, kLongestRest), kLongestRest);
  rest_until_ = now + (before.length + trial.length + after.length) * rest;
}

}  // namespace fairdisk::control
