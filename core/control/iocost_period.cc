// The part of IoCost that runs once a period or on a change: it reports, and it applies the plan.
#include <algorithm>
#include <utility>

#include "core/control/iocost.h"
#include "core/control/pacing.h"
#include "core/control/vrate.h"

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// Time that the device was not given is made up for only this far: more would come as a burst.
constexpr Duration kAllowanceSaving = milliseconds(5);

// Long enough that what a run or a large request overdraws is paid in full.
constexpr Duration kVrateMemory = milliseconds(500);

// The device has stalled when nothing has finished for a period plus this many times what is in flight.
constexpr double kStallFactor = 4;

}  // namespace

IoCost::IoCost(Tenants& tenants, const DeviceTraits& device) : tenants_(tenants), device_(device) {
  pacers_.reserve(Pacing::kMostPacers);
}

void IoCost::grow(std::size_t nodes) {
  accounts_.grow(nodes);
  line_.grow(nodes);
  for (auto id = static_cast<NodeId>(nodes); id-- > 0 && accounts_[id].disk == nullptr;)
    accounts_[id] = {.id = id, .disk = &tenants_.disks[id]};
}

void IoCost::reconfigured() {
  if (depth_ == 0 || device_.depth == 0) depth_ = lone_depth_ = device_.depth;
  pacers_.clear();
  runs_.end();
  // An overdraft was priced by the old weights, and must not outlast them.
  for (const NodeId id : tenants_.tree.active())
    accounts_[id].vtime = std::min(accounts_[id].vtime, clock_.now());
  set_vrate(within_bounds(clock_.vrate(), device_));
  line_up_all();
}

// What a run has overdrawn is owed to the other disks, so it is forgiven when they want nothing.
bool IoCost::is_owing(NodeId disk) const {
  return accounts_[disk].vtime > clock_.now() && !(line_.empty() && slots_.empty());
}

void IoCost::report(Instant now, Report& report) {
  advance(now);
  const Duration expected = device_.period + to_duration(slots_.cost() * kStallFactor);
  traffic_.stalled = !slots_.empty() && now - last_progress_ >= expected;
  report.traffic = std::exchange(traffic_, {});

  for (const NodeId id : tenants_.tree.active()) {
    Account& account = accounts_[id];
    account.report_index = static_cast<std::uint32_t>(report.nodes.size());
    const NodeReport& node = report.nodes.emplace_back(close_period(account));
    if (node.parent != NodeReport::kTop) report.nodes[node.parent].is_disk = false;
    account.vtime -= clock_.now();
  }
  clock_.rebase();
  woke_since_report_ = false;
  std::erase_if(pacers_, [&](NodeId id) { return !tenants_.tree.is_active(id); });
  line_up_all();
}

NodeReport IoCost::close_period(Account& account) {
  account.usage.busy = account.disk->was_busy_for;
  account.usage.pressed |= account.held;  // it wants more, so it is neither a donor nor a pacer
  account.usage.pressed |= line_.contains(account.id) ? is_pressed(account) : is_owing(account.id);
  Hierarchy& tree = tenants_.tree;
  const NodeId parent = tree.parent(account.id);
  return {.id = account.id,
          .parent = parent == kRoot ? NodeReport::kTop : accounts_[parent].report_index,
          .weight = tree.bent_weight(account.id),
          .due = tree.shares(account.id).due,
          .usage = std::exchange(account.usage, {})};
}

void IoCost::apply(const Plan& plan, Instant now) {
  advance(now);
  set_vrate(plan.vrate);
  tenants_.tree.donate(plan.donations);
  write_surcharge_ = plan.write_surcharge;
  depth_ = plan.depth;
  lone_depth_ = plan.lone_depth;
  lone_ = woke_since_report_ ? kNobody : plan.lone;
  split_ = plan.split;
  spared_ = plan.spared;
  pacers_.assign(plan.pacers.begin(), plan.pacers.end());
  if (!pacers_.empty()) below_pace_floor_.set(plan.pace_floor, kAllowanceSaving, plan.pace_pause);
  line_up_all();
}

void IoCost::set_vrate(double vrate) {
  clock_.set_vrate(vrate);
  within_vrate_.set(vrate, kAllowanceSaving, kVrateMemory);
}

void IoCost::line_up_all() {
  for (const NodeId id : tenants_.tree.active()) line_up(accounts_[id]);
}

}  // namespace fairdisk::control
