// The part of IoCost that runs once a period or on a change: it reports, and it applies the plan.
#include <algorithm>
#include <utility>

#include "core/control/iocost/iocost.h"
#include "core/control/iocost/vrate.h"

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// Time that the device was not given is made up for only this far: more would come as a burst.
constexpr Duration kAllowanceSaving = milliseconds(5);

// Long enough that what a large request overdraws is paid in full.
constexpr Duration kVrateMemory = milliseconds(500);

// Of budget, by a disk that keeps waiting.
constexpr double kPeriodsKept = 8;

// The device has stalled when nothing has finished for a period plus this many times what is in flight.
constexpr double kStallFactor = 4;

}  // namespace

void IoCost::grow(std::size_t nodes) {
  accounts_.grow(nodes);
  line_.grow(nodes);
  turns_.grow(nodes);
  for (auto id = static_cast<NodeId>(nodes); id-- > 0 && accounts_[id].disk == nullptr;)
    accounts_[id] = {.id = id, .disk = &state_.disks[id]};
}

void IoCost::reconfigured() {
  search_.configure(device_.depth);
  turns_.review_soon();
  throttling_ |= device_.max_vrate.has_value();
  // An overdraft was priced by the old weights, and must not outlast them.
  for (const NodeId id : state_.tree.active())
    accounts_[id].vtime = std::min(accounts_[id].vtime, clock_.now());
  set_vrate(within_bounds(clock_.vrate(), device_));
  line_up_all();
}

// What a seek has overdrawn is owed to the other disks, so it is forgiven when they want nothing.
bool IoCost::is_owing(NodeId disk) const {
  return accounts_[disk].vtime > clock_.now() && !(line_.empty() && slots_.empty());
}

void IoCost::report(Instant now, Report& report) {
  advance(now);
  const Duration expected = device_.period + to_duration(slots_.cost() * kStallFactor);
  report.stalled = !slots_.empty() && now - last_progress_ >= expected;
  report.slots_completed = std::exchange(slots_completed_, 0);

  for (const NodeId id : state_.tree.active()) {
    Account& account = accounts_[id];
    account.report_index = static_cast<std::uint32_t>(report.nodes.size());
    const NodeReport& node = report.nodes.emplace_back(close_period(account));
    if (node.parent != NodeReport::kTop) report.nodes[node.parent].is_disk = false;
    // A disk that waits out others' turns gains budget, which it could never spend where costs are misjudged.
    if (account.waiting)
      account.vtime += std::max(clock_.now() - most_budget() * kPeriodsKept - account.finish, VTime());
    account.vtime -= clock_.now();
  }
  spent_in_turn_ -= clock_.now();
  clock_.rebase();
  woke_since_report_ = false;
  line_up_all();
}

NodeReport IoCost::close_period(Account& account) {
  account.usage.pressed |= account.held || (account.waiting ? is_pressed(account) : is_owing(account.id));
  Hierarchy& tree = state_.tree;
  const NodeId parent = tree.parent(account.id);
  return {.id = account.id,
          .parent = parent == kRoot ? NodeReport::kTop : accounts_[parent].report_index,
          .weight = tree.bent_weight(account.id),
          .due = tree.shares(account.id).due,
          .usage = std::exchange(account.usage, {}),
          .wants_more = account.disk->demand.wants_more(),
          // One that has only just woken passes them too, whatever it will turn out to be.
          .sleeps_through_turns =
              account.disk->demand.is_asleep(advanced_) && turns_.passes_turns(account.id, Op::read)};
}

void IoCost::apply(const Plan& plan, Instant now) {
  advance(now);
  state_.tree.donate(plan.donations);
  throttling_ = plan.throttling;
  set_vrate(plan.vrate);
  lone_ = plan.lone;
  harmless_depth_ = lone_ != kNobody && woke_since_report_ ? 0 : plan.harmless_depth;
  between_turns_ = plan.between_turns;
  in_turns_ = plan.in_turns;
  line_up_all();
}

void IoCost::set_vrate(double vrate) {
  clock_.set_vrate(vrate);
  turns_.set_ceiling(throttling_ ? vrate : HUGE_VAL);
  within_vrate_.set(vrate, kAllowanceSaving, kVrateMemory);
}

void IoCost::line_up_all() {
  for (const NodeId id : state_.tree.active()) line_up(accounts_[id]);
}

}  // namespace fairdisk::control
