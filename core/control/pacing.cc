#include "core/control/pacing.h"

#include <algorithm>

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// On a saturated host a disk's requests are mostly out of our sight. There it is taken to want more if
// it uses at least this part of what the average disk does.
constexpr double kSizeable = 0.25;

// Another disk is ahead if it got this much more, weight for weight.
constexpr double kAhead = 1.1;

// What is left of the throughput, at least. A busy host has more to lose, as batches get smaller.
constexpr double kDeviceFloor = 0.96;
constexpr double kHostFloor = 0.7;

// A pacer pauses for a round trip to its tenant or, on a busy host, for a few time slices.
constexpr Duration kDevicePause = milliseconds(1);
constexpr Duration kHostPause = milliseconds(20);
constexpr double kPiecesOfPause = 4;  // the floor cannot be held more finely than that

constexpr int kUnpacedPeriods = 2;

// A look at the unpaced device is unfair while it lasts. So it is taken seldom, unless the pacers leave
// the device at its floor, or it does so much more that it must have changed.
constexpr Duration kSoon = milliseconds(2000);
constexpr Duration kSeldom = milliseconds(10000);
constexpr double kAtFloor = 1.01;
constexpr double kChanged = 1.25;

bool wants_more(const Report& report, const Usage& usage, bool host_bound, DeviceTime mean) {
  if (report.part(usage.busy) >= Pacing::kAlwaysBusy) return true;
  return host_bound && usage.cost >= mean * kSizeable;
}

double progress(const NodeReport& disk) { return (disk.usage.cost / disk.due).count(); }

}  // namespace

void Pacing::update(const Report& report, bool any_pressed, bool suspended, Plan& plan) {
  choose(report, any_pressed, plan);
  wanted_ = !plan.pacers.empty();
  const double floor = plan.host_bound ? kHostFloor : kDeviceFloor;
  if (periods_to_look_ > 0) {
    unpaced_.add(report);
    --periods_to_look_;
  } else if (wanted_ && needs_a_look(report.end, floor)) {
    unpaced_ = paced_ = {};
    periods_to_look_ = kUnpacedPeriods;
    looked_ = report.end;
  } else if (wanted_) {
    paced_.add(report);
  }
  if (periods_to_look_ > 0 || suspended || report.traffic.stalled || unpaced_.rate() == 0)
    plan.pacers.clear();
  plan.pace_floor = unpaced_.rate() * floor;
  plan.pace_pause = std::max(plan.host_bound ? kHostPause : kDevicePause,
                             to_duration(report.traffic.dearest * kPiecesOfPause));
}

bool Pacing::needs_a_look(Instant now, double floor) const {
  if (unpaced_.rate() == 0 || now - looked_ >= kSeldom) return true;
  const double ratio = paced_.rate() / unpaced_.rate();
  return now - looked_ >= kSoon && (ratio < floor * kAtFloor || ratio > kChanged);
}

// The pacers are the disks furthest behind, of those that want more and have the budget for it.
void Pacing::choose(const Report& report, bool any_pressed, Plan& plan) {
  double disks = 0;
  DeviceTime total;
  double furthest = 0;
  for (const NodeReport& node : report.nodes) {
    if (!node.is_disk) continue;
    ++disks;
    total += node.usage.cost;
    furthest = std::max(furthest, progress(node));
  }
  candidates_.clear();
  for (const NodeReport& node : report.nodes) {
    const bool behind = !node.usage.pressed && (any_pressed || furthest > progress(node) * kAhead);
    if (node.is_disk && behind && wants_more(report, node.usage, plan.host_bound, total * (1 / disks))) {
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
