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

// Without a bound on slots the controller is the paper's, with none of what builds on that bound.
void plan_unbounded(Plan& plan) {
  plan.depth = plan.lone_depth = 0;
  plan.write_surcharge = 1;
  plan.split = false;
  plan.lone = kRoot;
  plan.pacers.clear();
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
  plan.host_bound = host_.is_saturated(report);
  const bool any_pressed =
      std::ranges::any_of(report.nodes, [](const NodeReport& node) { return node.usage.pressed; });
  if (report.device.depth == 0) {
    plan_unbounded(plan);
    plan_vrate(report, any_pressed, plan);
  } else {
    plan_company(report, plan);
    plan_vrate(report, any_pressed, plan);
    // A hard disk's throughput depends on the order of requests more than on their mix.
    plan.write_surcharge =
        surcharge_.update(report, !plan.host_bound && plan.lone == kRoot && !report.device.seeks());
    plan_depth(report, plan);
    pacing_.update(report, any_pressed, shared_depth_.is_measuring() && !plan.host_bound, plan);
  }
  plan_donation(report, any_pressed, plan);
}

// Who is alone, and who needs others' requests cut up.
void Planner::plan_company(const Report& report, Plan& plan) {
  for (const NodeReport& node : report.nodes) {
    if (node.is_disk) active_.saw(node.id, report.end);
    if (needs_low_latency(node)) sensitive_.saw(node.id, report.end);
  }
  plan.lone = active_.several(report.end) ? kRoot : active_.last();
  plan.split = sensitive_.any(report.end);
  plan.spared = sensitive_.several(report.end) ? kRoot : sensitive_.last();
}

// With slots bounded, a disk that uses its whole share waits in our line and not at the device, and a
// lower vrate would only make it wait longer. So we judge by the disks that throttling others can help.
void Planner::plan_vrate(const Report& report, bool any_pressed, Plan& plan) {
  const bool judge_all = report.device.depth == 0;
  Verdicts reads;
  Verdicts writes;
  for (const NodeReport& node : report.nodes) {
    if (!judge_all && !(any_pressed && needs_low_latency(node))) continue;
    add(reads, node.usage.reads);
    add(writes, node.usage.writes);
  }
  plan.vrate = governor_.update(report, reads, writes, plan.host_bound);
  if (plan.lone != kRoot) plan.vrate = governor_.keep_up(report);
}

void Planner::plan_depth(const Report& report, Plan& plan) {
  const bool lone = plan.lone != kRoot;
  shared_depth_.start_from(report.device.depth);
  lone_depth_.start_from(report.device.depth);
  (lone ? shared_depth_ : lone_depth_).interrupt();
  // A round suspends pacing, and a bold trial is felt by those who need low latency.
  const DepthFinder::Conditions conditions{.gently = !lone && (plan.split || pacing_.is_wanted()),
                                           .host_bound = plan.host_bound,
                                           .disturbed = surcharge_.is_measuring()};
  const double growth = (lone ? lone_depth_ : shared_depth_).update(report, conditions);
  if (growth > 1) plan.vrate = governor_.make_room(report, growth);
  plan.depth = shared_depth_.depth() + shared_depth_.spare(report.device, conditions);
  plan.lone_depth = lone_depth_.depth();
}

void Planner::plan_donation(const Report& report, bool any_pressed, Plan& plan) {
  keeps_.assign(report.nodes.size(), std::nullopt);
  if (any_pressed) {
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
