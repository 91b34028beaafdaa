#include "core/control/pacing.h"

#include <algorithm>

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// The host is the bottleneck when the issue thread waits for a core this much, or is hardly ever
// asleep: then requests also wait in their channels before we see them. Pacing relieves the host, so
// the finding stands for a while.
constexpr double kWaitingForCore = 0.1;
constexpr double kNeverAsleep = 0.85;
constexpr Duration kHostBoundFor = milliseconds(1000);

// On a saturated host a disk's requests are mostly elsewhere. There it wants more if it sends several at
// once, and at least this part of the average disk's number.
constexpr std::size_t kSeveral = 4;
constexpr double kSizeable = 0.25;

// Another disk is ahead if it got this much more, weight for weight.
constexpr double kAhead = 1.1;

// What is left of the throughput, at least. A busy host has more to lose, as batches get smaller.
constexpr double kDeviceFloor = 0.96;
constexpr double kHostFloor = 0.7;

constexpr int kUnpacedPeriods = 2;
constexpr Duration kFloorHoldsFor = milliseconds(2500);

bool wants_more(const Report& report, const Usage& usage, bool host_bound, double mean_requests) {
  if (report.part(usage.busy) >= Pacing::kAlwaysBusy) return true;
  return host_bound && usage.most_outstanding >= kSeveral &&
         static_cast<double>(usage.requests) >= mean_requests * kSizeable;
}

double progress(const NodeReport& disk) { return (disk.usage.cost / disk.due).count(); }

}  // namespace

void Pacing::update(const Report& report, bool suspended, Plan& plan) {
  const HostLoad& host = report.host;
  if (host.waiting_for_core >= kWaitingForCore || host.running + host.waiting_for_core >= kNeverAsleep) {
    host_bound_until_ = report.end + kHostBoundFor;
  }
  const bool host_bound = report.end < host_bound_until_;
  choose(report, host_bound, plan);

  if (suspended || report.traffic.stalled) {
    plan.pacers.clear();
  } else if (report.end >= stale_at_ && plan.pacers.empty()) {
    unpaced_periods_ = -1;
  } else if (report.end >= stale_at_) {
    // The period just ended may have been paced, or the start of the load: count from the next.
    if (unpaced_periods_ < 0) {
      unpaced_work_ = {};
      unpaced_time_ = {};
    } else {
      unpaced_work_ += report.traffic.completed;
      unpaced_time_ += report.length;
    }
    if (++unpaced_periods_ < kUnpacedPeriods || unpaced_work_ == DeviceTime()) {
      plan.pacers.clear();
      return;
    }
    unpaced_periods_ = -1;
    stale_at_ = report.end + kFloorHoldsFor;
  }
  if (plan.pacers.empty()) return;
  plan.pace_floor =
      unpaced_work_.count() / nanoseconds(unpaced_time_) * (host_bound ? kHostFloor : kDeviceFloor);
}

// The pacers are the disks furthest behind, of those that want more and have the budget for it.
void Pacing::choose(const Report& report, bool host_bound, Plan& plan) {
  double disks = 0;
  double requests = 0;
  double furthest = 0;
  bool any_pressed = false;
  for (const NodeReport& node : report.nodes) {
    if (!node.is_disk) continue;
    ++disks;
    requests += static_cast<double>(node.usage.requests);
    furthest = std::max(furthest, progress(node));
    any_pressed |= node.usage.pressed;
  }
  candidates_.clear();
  for (const NodeReport& node : report.nodes) {
    const bool behind = !node.usage.pressed && (any_pressed || furthest > progress(node) * kAhead);
    if (node.is_disk && behind && wants_more(report, node.usage, host_bound, requests / disks)) {
      candidates_.emplace_back(progress(node), node.id);
    }
  }
  const auto last =
      candidates_.begin() + static_cast<std::ptrdiff_t>(std::min(candidates_.size(), kMostPacers));
  std::partial_sort(candidates_.begin(), last, candidates_.end());
  plan.pacers.clear();
  for (auto pacer = candidates_.begin(); pacer != last; ++pacer) plan.pacers.push_back(pacer->second);
}

}  // namespace fairdisk::control
