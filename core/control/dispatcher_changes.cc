// What the dispatcher does on a change of its settings, and once a period.
#include <cassert>
#include <utility>

#include "core/control/dispatcher.h"
#include "core/control/fairio/fairio.h"
#include "core/control/iocost/iocost.h"
#include "core/control/uncontrolled.h"
#include "core/control/wdt/wdt.h"

namespace fairdisk::control {
namespace {

// A disk that may use this much of the device has little to gain from more weight.
constexpr Share kNearlyWhole{0.9};

std::unique_ptr<Policy> make_policy(PolicyKind kind, DispatchState& state, const DeviceTraits& device) {
  if (kind == PolicyKind::none) return std::make_unique<Uncontrolled>(state, device);
  if (kind == PolicyKind::fairio) return std::make_unique<FairIo>(state, device);
  if (kind == PolicyKind::wdt) return std::make_unique<Wdt>(state, device);
  return std::make_unique<IoCost>(state, device);
}

}  // namespace

Dispatcher::Dispatcher(PolicyKind policy, const Tuning& tuning)
    : device_(tuning), policy_(make_policy(policy, state_, device_)) {
  grow();
  reconfigured();
}

NodeId Dispatcher::add_group(NodeId parent, std::uint32_t weight) {
  const NodeId id = state_.tree.add(parent, weight);
  grow();
  state_.disks[id] = {};
  streams_[id] = {};
  return id;
}

// A disk is a node that is given requests in place of children.
NodeId Dispatcher::add_disk(NodeId parent, std::uint32_t weight) { return add_group(parent, weight); }

void Dispatcher::set_weight(NodeId node, std::uint32_t weight) {
  state_.tree.set_weight(node, weight);
  if (state_.tree.is_active(node)) reconfigured();
}

void Dispatcher::set_parent(NodeId node, NodeId parent) {
  reserves_.leave(node, speed(), latest_);
  state_.tree.set_parent(node, parent);
  reserves_.join(node, speed(), latest_);
  changed(node);
}

void Dispatcher::set_sla(NodeId node, const Sla& sla) {
  if (state_.sla[node] == sla) return;
  reserves_.leave(node, speed(), latest_);
  state_.sla_counts.count(std::exchange(state_.sla[node], sla), -1);
  state_.sla_counts.count(sla, 1);
  reserves_.join(node, speed(), latest_);
  limits_.sla_changed(node, speed(), latest_);
  changed(node);
}

void Dispatcher::remove(NodeId node) {
  assert(!state_.disks[node].is_busy() && !throttled_.holds(node));
  set_sla(node, {});
  const bool was_active = state_.tree.is_active(node);
  state_.tree.remove(node);
  throttled_.end_all();  // or the next disk with this id would wait out what held this one
  if (was_active) reconfigured();
}

void Dispatcher::retune(const Tuning& tuning) {
  device_ = DeviceTraits(tuning);
  for (const NodeId id : state_.tree.active()) {
    for (Request& request : state_.disks[id].queue) price(request);
    throttled_.for_each(id, [&](Request& request) { price(request); });
  }
  reconfigured();
}

void Dispatcher::grow() {
  const std::size_t nodes = state_.tree.size();
  state_.disks.grow(nodes);
  state_.sla.resize(nodes);
  streams_.grow(nodes);
  limits_.grow(nodes);
  reserves_.grow(nodes);
  debts_.grow(nodes);
  levels_.grow(nodes);
  throttled_.grow(nodes);
  overdue_.grow(nodes);
  policy_->grow(nodes);
}

// The node's parent or SLA. An idle node bears on the others only if its debt goes with it, or if it
// had the last SLA that weights were bent for.
void Dispatcher::changed(NodeId node) {
  throttled_.end_all();  // a disk that has gone idle may still be closed under the old SLA
  const bool dropped_debt = debts_.changed(node);
  if (!state_.tree.is_active(node) && !dropped_debt && !levels_.has_left_weights_bent()) return;
  state_.tree.straighten();
  reconfigured();
}

void Dispatcher::reconfigured() {
  ++epoch_;
  levels_.reconfigured();
  throttled_.end_all();
  policy_->reconfigured();
}

Instant Dispatcher::report_time() const {
  return period_start_ == kNever ? kNever : period_start_ + device_.period;
}

void Dispatcher::report(Instant now, Report& report) {
  latest_ = now;
  retire_idle_disks();
  report.epoch = epoch_;
  report.device = device_;
  report.end = now;
  report.length = now - std::min(period_start_, now);
  report.nodes.clear();

  for (const NodeId id : state_.tree.active()) state_.disks[id].demand.review(now);
  state_.capacity.review(now);
  limits_.review(speed(), now);
  reserves_.review(speed(), now);
  overdue_.review(speed(), now);
  if (levels_.review(speed(), report.length, now)) throttled_.end_all();
  report.speed = speed();
  policy_->report(now, report);
  period_start_ = state_.tree.active().empty() ? kNever : now;
}

void Dispatcher::retire_idle_disks() {
  state_.tree.deactivate_if([&](NodeId id) {
    const DiskQueue& disk = state_.disks[id];
    const bool in_debt = state_.sla[id].urgent && debts_.owed(debts_.payer(id), latest_) > DeviceTime();
    return latest_ - disk.demand.idle_for(latest_) < period_start_ && !in_debt && !policy_->is_owing(id);
  });
}

void Dispatcher::apply(const Plan& plan, Instant now) {
  if (plan.epoch != epoch_) return;
  policy_->apply(plan, now);
}

std::optional<ThrottleReason> Dispatcher::throttle_reason(NodeId node, Instant now) {
  if (throttled_.holds(node))
    return debts_.release(node) > now ? ThrottleReason::debt : ThrottleReason::limit;
  if (state_.disks[node].queue.empty()) return std::nullopt;
  // Requests are held only when their turn comes, which behind a flood of urgent ones it does not.
  if (debts_.release(node) > now) return ThrottleReason::debt;
  if (state_.sla[node].urgent && !debts_.goes_at_once(node)) return ThrottleReason::debt;
  return policy_->has_had_share(node) && shares(node).now < kNearlyWhole ? ThrottleReason::weight
                                                                         : ThrottleReason::device;
}

double Dispatcher::kept_waiting(NodeId node) const {
  const DiskQueue& disk = state_.disks[node];
  if (!disk.is_busy()) return 0;
  if (!state_.slots.empty()) return std::clamp(1 - disk.cost_in_flight / state_.slots.cost(), 0.0, 1.0);
  return policy_->holder() != kNobody && policy_->holder() != node ? 1 : 0;
}

}  // namespace fairdisk::control
