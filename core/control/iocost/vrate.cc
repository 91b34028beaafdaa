#include "core/control/iocost/vrate.h"

#include <algorithm>
#include <utility>

namespace fairdisk::control {
namespace {

// In a period.
constexpr double kFall = 0.03;
constexpr double kRise = 0.005;

// Latency may lower vrate to this part of the device's speed. If targets are still missed there, the load is
// not the cause: we stop throttling for them, and try again later.
constexpr double kLatencyFloor = 0.5;
constexpr Duration kResignation = std::chrono::seconds(30);

// A stall halves vrate each period, down to this part.
constexpr double kStallFloor = 1.0 / 16;

// One miss may be chance. A good spell excuses only as many later ones.
constexpr double kTellingMisses = 2;

}  // namespace

double within_bounds(double vrate, const DeviceTraits& device) {
  vrate = std::max(vrate, device.min_vrate.value_or(vrate));
  return std::min(vrate, device.max_vrate.value_or(vrate));
}

bool VrateGovernor::Excess::is_too_many(Verdicts verdicts, const DeviceTraits::Direction& target) {
  const auto all = static_cast<double>(verdicts.met + verdicts.missed);
  if (all == 0 || !target.is_users) {
    misses_ = std::min(misses_, 0.0);
    return false;
  }
  const double allowed = all * (1 - target.percentile / 100);
  misses_ = std::max(misses_ + static_cast<double>(verdicts.missed) - allowed, -kTellingMisses);
  if (misses_ < kTellingMisses) return false;
  misses_ = 0;
  return true;
}

void VrateGovernor::update(const Report& report, Verdicts reads, Verdicts writes, Plan& plan) {
  if (report.stalled) {
    for_stall_ = std::max(for_stall_ / 2, kStallFloor);
  } else if (std::exchange(for_stall_, 1) == 1) {  // the period after a stall has the stall's latencies
    heed_latency(report, reads, writes);
  }
  if (plan.lone != kRoot) for_latency_ = 1;
  plan.vrate = within_bounds(report.speed * for_latency_ * for_stall_, report.device);
  // A stall fills the slots, and may be over by the time that this plan arrives.
  plan.throttling = for_latency_ < 1 || report.device.max_vrate;
}

void VrateGovernor::heed_latency(const Report& report, Verdicts reads, Verdicts writes) {
  const bool reads_missed = reads_.is_too_many(reads, report.device.read);
  const bool writes_missed = writes_.is_too_many(writes, report.device.write);
  if (report.end < resigned_until_) return;
  if (!reads_missed && !writes_missed) {
    if (reads_.is_clear() && writes_.is_clear()) for_latency_ = std::min(for_latency_ * (1 + kRise), 1.0);
  } else if (const auto least = report.device.min_vrate) {
    for_latency_ = std::clamp(*least / report.speed, for_latency_ * (1 - kFall), for_latency_);
  } else if (for_latency_ > kLatencyFloor) {
    for_latency_ = std::max(for_latency_ * (1 - kFall), kLatencyFloor);
  } else {
    resigned_until_ = report.end + kResignation;
    for_latency_ = 1;
  }
}

}  // namespace fairdisk::control
