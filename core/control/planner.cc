#include "core/control/planner.h"

#include <algorithm>

namespace fairdisk::control {
namespace {

// A disk that sends a request now and then still counts in between, for this long.
constexpr Duration kRemembered = std::chrono::seconds(5);

// A tenant with more requests outstanding than this is after throughput, and makes its own latency.
constexpr std::size_t kShallow = 8;

// A donor keeps this much more than it used, and never less than a sliver of its due, so that a steady
// load does not have to take its weight back every period.
constexpr double kDonorsMargin = 1.2;
constexpr double kDonorsSliver = 0.01;

// It lives within its share, and sends small requests: others' queues are what makes them slow.
bool needs_low_latency(const NodeReport& node) {
  return node.is_disk && !node.usage.pressed && node.usage.has_small &&
         node.usage.most_outstanding <= kShallow;
}

bool any_pressed(const Report& report) {
  return std::ranges::any_of(report.nodes, [](const NodeReport& node) { return node.usage.pressed; });
}

void add(Verdicts& sum, Verdicts more) {
  sum.met += more.met;
  sum.missed += more.missed;
}

}  // namespace

void Planner::plan(const Report& report, Plan& plan) {
  plan.epoch = Plan::kNoEpoch;
  if (report.nodes.empty() || report.length <= Duration()) return;
  plan.epoch = report.epoch;
  plan.host_bound = host_bound_ = host_.is_saturated(report);
  plan_vrate(report, plan);
  plan_slots(report, plan);
  plan_donation(report, plan);
}

// With slots bounded, a disk that uses its whole share waits in our line and not at the device, and a
// lower vrate would only make it wait longer. So we judge by the disks that throttling others can help.
void Planner::plan_vrate(const Report& report, Plan& plan) {
  const bool judge_all = report.device.depth == 0;
  const bool can_help = any_pressed(report);
  Verdicts reads;
  Verdicts writes;
  for (const NodeReport& node : report.nodes) {
    if (!judge_all && !(can_help && needs_low_latency(node))) continue;
    add(reads, node.usage.reads);
    add(writes, node.usage.writes);
  }
  plan.vrate = governor_.update(report, reads, writes, host_bound_);
}

void Planner::plan_slots(const Report& report, Plan& plan) {
  if (report.device.depth != first_depth_) {
    first_depth_ = report.device.depth;
    shared_depth_.restart(first_depth_);
    lone_depth_.restart(first_depth_);
  }
  if (first_depth_ == 0) {
    plan.depth = plan.lone_depth = 0;
    plan.split = false;
    plan.write_surcharge = 1;
    plan.pacers.clear();
    return;
  }
  for (const NodeReport& node : report.nodes) {
    if (node.is_disk) active_.saw(node.id, report.end);
    if (needs_low_latency(node)) sensitive_.saw(node.id, report.end);
  }
  plan.split = sensitive_.any(report.end);
  plan.spared = sensitive_.several(report.end) ? kRoot : sensitive_.last();

  const bool lone = !active_.several(report.end);
  // A round suspends pacing, and a bold trial is felt by those who need low latency.
  const bool gently = !lone && (plan.split || pacing_.is_wanted());
  DepthFinder& finder = lone ? lone_depth_ : shared_depth_;
  const double before = finder.depth();
  const double settled = finder.settled_depth();
  // A hard disk's throughput depends on the order of requests more than on their mix.
  plan.write_surcharge = surcharge_.update(report, !host_bound_ && !lone && !report.device.seeks());
  // On a saturated host, slots that are not short say nothing of what the device needs.
  const bool beside_the_point =
      host_bound_ && report.traffic.out_of_slots == Duration() && !finder.is_measuring();
  if (surcharge_.is_measuring() || beside_the_point) {
    finder.interrupt();
  } else {
    finder.update(report, gently);
  }
  // Only for a step up. The return from a step down would make budgets far too large to bind.
  if (finder.depth() > std::max(before, settled)) {
    plan.vrate = governor_.make_room(report, finder.depth() / std::max(before, settled));
  }
  (lone ? shared_depth_ : lone_depth_).interrupt();
  // The least depth that fills the device falls short whenever the host is slower to refill it. So
  // between rounds there is a slot to spare, unless somebody would feel it.
  const bool spare = !gently && !shared_depth_.is_measuring() && !report.device.seeks();
  plan.depth = shared_depth_.depth() + (spare ? 1 : 0);
  plan.lone_depth = lone ? lone_depth_.depth() : plan.depth;
  pacing_.update(report, host_bound_, shared_depth_.is_measuring() && !host_bound_, plan);
}

void Planner::plan_donation(const Report& report, Plan& plan) {
  keeps_.assign(report.nodes.size(), std::nullopt);
  if (any_pressed(report)) {
    for (std::size_t i = 0; i < report.nodes.size(); ++i) {
      const NodeReport& node = report.nodes[i];
      if (!node.is_disk || node.usage.pressed || std::ranges::count(plan.pacers, node.id) > 0) continue;
      // A disk that was busy all along would use more if the device let it, so it has nothing to spare.
      if (report.device.depth > 0 && report.part(node.usage.busy) >= Pacing::kAlwaysBusy) continue;
      const Share used(report.rate(node.usage.cost) / plan.vrate);
      const Share keep = std::max(used * kDonorsMargin, node.due * kDonorsSliver);
      if (keep < node.due) keeps_[i] = keep;
    }
  }
  solver_.solve(report.nodes, keeps_, plan.donations);
}

void Planner::Sightings::saw(NodeId disk, Instant now) {
  if (disk != last_) other_until_ = last_until_;
  last_ = disk;
  last_until_ = now + kRemembered;
}

}  // namespace fairdisk::control
