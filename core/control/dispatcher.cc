#include "core/control/dispatcher.h"

#include <cassert>

#include "core/control/iocost.h"
#include "core/control/uncontrolled.h"

namespace fairdisk::control {
namespace {

std::unique_ptr<Policy> make_policy(PolicyKind kind, Tenants& tenants, const DeviceTraits& device) {
  if (kind == PolicyKind::none) return std::make_unique<Uncontrolled>(tenants);
  return std::make_unique<IoCost>(tenants, device);
}

}  // namespace

Dispatcher::Dispatcher(PolicyKind policy, const Tuning& tuning)
    : device_(tuning), policy_(make_policy(policy, tenants_, device_)) {}

NodeId Dispatcher::add_group(NodeId parent, std::uint32_t weight) {
  const NodeId id = tenants_.tree.add(parent, weight);
  tenants_.disks.resize(tenants_.tree.size());
  tenants_.disks[id] = {};
  reconfigured();
  return id;
}

// A disk is a node that is given requests in place of children.
NodeId Dispatcher::add_disk(NodeId parent, std::uint32_t weight) { return add_group(parent, weight); }

void Dispatcher::set_weight(NodeId node, std::uint32_t weight) {
  tenants_.tree.set_weight(node, weight);
  reconfigured();
}

void Dispatcher::set_parent(NodeId node, NodeId parent) {
  tenants_.tree.set_parent(node, parent);
  reconfigured();
}

void Dispatcher::remove(NodeId node) {
  assert(!tenants_.disks[node].is_busy());
  tenants_.tree.remove(node);
  reconfigured();
}

void Dispatcher::retune(const Tuning& tuning) {
  device_ = DeviceTraits(tuning);
  for (const NodeId id : tenants_.tree.active()) {
    for (Request& request : tenants_.disks[id].queue) price(request);
  }
  reconfigured();
}

void Dispatcher::reconfigured() {
  ++epoch_;
  policy_->reconfigured();
}

void Dispatcher::price(Request& request) const {
  Features features{.op = request.op, .length = request.length, .sequential = request.sequential};
  request.cost = device_.model->cost(features);
  request.fua_cost = {};
  if (request.fua) {
    features.fua = true;
    request.fua_cost = std::max(device_.model->cost(features) - request.cost, DeviceTime());
  }
}

void Dispatcher::enqueue(Request& request, Instant now) {
  Disk& disk = tenants_.disks[request.disk];
  if (!tenants_.tree.is_active(request.disk)) {
    period_start_ = std::min(period_start_, now);
    tenants_.tree.activate(request.disk);
    policy_->woke(request.disk, now);
  }
  request.arrived = std::min(request.since, now);
  request.issued = {};
  request.sequential =
      moves_data(request.op) && disk.streams.is_sequential(request.op, request.offset, request.length);
  price(request);
  disk.insert(request);
  policy_->enqueued(request, now);
  disk.last_event = now;
}

std::optional<Piece> Dispatcher::next(Instant now) { return policy_->next(now); }

void Dispatcher::complete(const Piece& piece, Instant now) {
  Disk& disk = tenants_.disks[piece.request->disk];
  --piece.request->pieces_in_flight;
  --disk.in_flight;
  disk.last_event = now;
  policy_->completed(piece, now);
}

void Dispatcher::cancel(Request& request, Instant now) {
  if (!request.queued.is_linked()) return;
  Disk::Queue& queue = tenants_.disks[request.disk].queue;
  queue.erase(queue.iterator_to(request));
  policy_->cancelled(request.disk, now);
}

Instant Dispatcher::wake_time() const { return policy_->wake_time(); }

Instant Dispatcher::report_time() const {
  return period_start_ == kNever ? kNever : period_start_ + device_.period;
}

void Dispatcher::report(Instant now, Report& report) {
  retire_idle_disks();
  report.epoch = epoch_;
  report.device = device_;
  report.end = now;
  report.length = now - std::min(period_start_, now);
  report.nodes.clear();
  policy_->report(now, report);
  period_start_ = tenants_.tree.active().empty() ? kNever : now;
}

void Dispatcher::retire_idle_disks() {
  tenants_.tree.deactivate_if([&](NodeId id) {
    const Disk& disk = tenants_.disks[id];
    return !disk.is_busy() && disk.last_event < period_start_ && !policy_->is_owing(id);
  });
}

void Dispatcher::apply(const Plan& plan, Instant now) {
  if (plan.epoch == epoch_) policy_->apply(plan, now);
}

Dispatcher::Shares Dispatcher::shares(NodeId node) { return tenants_.tree.shares(node); }

double Dispatcher::vrate() const { return policy_->vrate(); }

std::uint32_t Dispatcher::depth() const { return policy_->depth(); }

}  // namespace fairdisk::control
