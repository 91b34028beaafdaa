#include "core/control/iocost/planner.h"

#include <algorithm>

#include "core/control/slots.h"

namespace fairdisk::control {
namespace {

// A disk that sends a request now and then still counts in between, for this long.
constexpr Duration kCompanyLasts = std::chrono::seconds(5);

// This much work may always be in flight, which spares us waking for every completion. A lone disk may have
// more, since only a newcomer's first request waits for it.
constexpr Duration kSharedWork = std::chrono::microseconds(250);
constexpr Duration kLoneWork = std::chrono::milliseconds(16);

// A tenant with more requests outstanding than this is after throughput, and makes its own latency.
constexpr std::size_t kShallow = 8;

// A donor keeps this much more than it used, and never less than a sliver of its due, so that a steady
// load does not have to take its weight back every period.
constexpr double kDonorsMargin = 1.2;
constexpr double kDonorsSliver = 0.01;

// It lives within its budget, and sends small requests: others' queues are what makes them slow.
bool needs_low_latency(const NodeReport& node) {
  return node.is_disk && !node.usage.pressed && node.usage.has_small &&
         node.usage.most_outstanding <= kShallow;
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
  plan_company(report, plan);
  plan_vrate(report, plan);
  plan_donation(report, plan);
}

// Who is alone, and who needs others' requests cut up.
void Planner::plan_company(const Report& report, Plan& plan) {
  for (const NodeReport& node : report.nodes) {
    if (node.is_disk) active_.saw(node.id, report.end);
    if (!needs_low_latency(node)) continue;
    sensitive_.saw(node.id, report.end);
    if (node.sleeps_through_turns) sensitive_in_turns_.saw(node.id, report.end);
  }
  plan.between_turns = {sensitive_.any(report.end), sensitive_.only(report.end)};
  plan.in_turns = {sensitive_in_turns_.any(report.end), sensitive_in_turns_.only(report.end)};

  plan.lone = active_.only(report.end);
  const bool lone = plan.lone != kRoot;
  const double slots =
      static_cast<double>(report.slots_completed) * report.part(lone ? kLoneWork : kSharedWork);
  // The first depth reaches only most of the device's speed. And where few slots fill it, one too few costs
  // much.
  const double shared = plan.between_turns.wanted || report.device.seeks() ? 0 : Slots::kSeveral;
  const double least = lone ? 2.0 * report.device.depth : shared;
  plan.harmless_depth = static_cast<std::uint32_t>(std::min<double>(std::max(slots, least), Slots::kMost));
}

// A disk that uses its whole share waits in our line and not at the device, and a lower vrate would only
// make it wait longer. So we judge by the disks that throttling others can help.
void Planner::plan_vrate(const Report& report, Plan& plan) {
  Verdicts reads;
  Verdicts writes;
  if (std::ranges::any_of(report.nodes, [](const NodeReport& node) { return node.usage.pressed; })) {
    for (const NodeReport& node : report.nodes) {
      if (!needs_low_latency(node)) continue;
      add(reads, node.usage.reads);
      add(writes, node.usage.writes);
    }
  }
  governor_.update(report, reads, writes, plan);
}

void Planner::plan_donation(const Report& report, Plan& plan) {
  keeps_.assign(report.nodes.size(), std::nullopt);
  for (std::size_t i = 0; i < report.nodes.size(); ++i) {
    const NodeReport& node = report.nodes[i];
    if (!node.is_disk || node.wants_more || node.usage.pressed) continue;
    const Share used(report.rate(node.usage.cost) / plan.vrate);
    const Share keep = std::max(used * kDonorsMargin, node.due * kDonorsSliver);
    if (keep < node.due) keeps_[i] = keep;
  }
  solver_.solve(report.nodes, keeps_, plan.donations);
}

void Planner::RecentDisks::saw(NodeId disk, Instant now) {
  if (disk != last_) other_until_ = last_until_;
  last_ = disk;
  last_until_ = now + kCompanyLasts;
}

}  // namespace fairdisk::control
