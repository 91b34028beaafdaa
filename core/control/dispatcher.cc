// A request's way through the dispatcher. dispatcher_changes.cc has what happens more seldom.
#include "core/control/dispatcher.h"

namespace fairdisk::control {

void Dispatcher::enqueue(Request& request, Instant now) {
  latest_ = now;
  Disk& disk = tenants_.disks[request.disk];
  if (!tenants_.tree.is_active(request.disk)) {
    period_start_ = std::min(period_start_, now);
    tenants_.tree.activate(request.disk);
    policy_->woke(request.disk, now);
  }
  request.arrived = std::min(request.since, now);
  request.issued = {};
  request.sequential = moves_data(request.op) &&
                       streams_[request.disk].is_sequential(request.op, request.offset, request.length);
  price(request);
  if (!holding_.hold_if_others_are(request)) {
    Disk::insert(disk.queue, request);
    overdue_.enqueued(request);
    became_ready(request.disk);
    policy_->enqueued(request, now);
  }
  disk.note(now);
}

std::optional<Piece> Dispatcher::next(Instant now) {
  latest_ = now;
  resume_released(now);
  for (Pick picked = pick(now); picked.disk != kNobody; picked = pick(now)) {
    if (!hold_if_barred(picked.disk, now)) return issue(picked, now);
  }
  if (tenants_.slots.empty() && !host_bound_) speed_.idled();
  return std::nullopt;
}

Dispatcher::Pick Dispatcher::pick(Instant now) {
  if (const NodeId disk = debts_.next(); disk != kNobody) return {disk, Turn::urgent};
  if (const NodeId disk = overdue_.starved(now); disk != kNobody && has_room_out_of_turn())
    return {disk, Turn::overdue};
  if (now >= reserves_.next_deadline() && has_room_out_of_turn())
    return {reserves_.most_pressing(now), Turn::reserved};
  if (overdue_.may_have_some(now) && has_room_out_of_turn()) {
    if (const NodeId disk = overdue_.next(now); disk != kNobody) return {disk, Turn::overdue};
  }
  return {policy_->choose(now), Turn::chosen};
}

bool Dispatcher::hold_if_barred(NodeId disk, Instant now) {
  if (!limits_.any() && debts_.urgent_disks().empty()) return false;
  Disk& barred = tenants_.disks[disk];
  const std::size_t backlog = barred.queue.size() + barred.in_flight;
  Limits::Release limit = limits_.release(barred.queue.front(), backlog > 1, now);
  if (limit.at > now) {
    // While a disk gathers a burst, single requests still spend the limit. Its reserve must not go that way.
    const bool for_burst =
        speed_.lacks_samples(now) && backlog >= fill() && reserves_.deadline(disk, limit.node) > now;
    limit.at = limits_.gather(disk, limit, for_burst, now);
  }
  const Instant until = std::max(limit.at, debts_.release(disk));
  if (until <= now) return false;
  holding_.hold_first(disk, until);
  levels_.held(disk, limit.by_cap && limit.at == until);
  reserves_.queue_changed(disk);
  policy_->withdrawn(disk, now);
  barred.note(now);
  return true;
}

Piece Dispatcher::issue(Pick pick, Instant now) {
  const Piece piece = policy_->issue(pick.disk, pick.turn != Turn::chosen, now);
  if (tenants_.slots.empty()) speed_.began(now);
  tenants_.slots.take(piece);
  limits_.issued(piece);
  reserves_.issued(piece);
  if (pick.turn == Turn::overdue) overdue_.issued(piece);
  if (pick.turn == Turn::urgent) {
    const Share share = tenants_.tree.shares(debts_.payer(pick.disk)).due;
    if (debts_.issued(piece, share.count() * speed())) holding_.end_all();
  }
  return piece;
}

void Dispatcher::resume_released(Instant now) {
  while (holding_.next_release() <= now) {
    const std::span<const NodeId> disks = holding_.release_next();
    policy_->resumed(disks, now);
    for (const NodeId disk : disks) {
      became_ready(disk);
      overdue_.look_at(disk, now);
      tenants_.disks[disk].note(now);
    }
  }
}

void Dispatcher::became_ready(NodeId disk) {
  reserves_.queue_changed(disk);
  debts_.became_ready(disk);
}

void Dispatcher::complete(const Piece& piece, Instant now) {
  const std::uint32_t slots = fill();
  // On a saturated host, what gets through is all the device that there is to share.
  speed_.completed(piece, host_bound_ || tenants_.slots.fills(slots), slots,
                   tenants_.slots.cost_beside(piece, slots), now);
  levels_.completed(piece);
  tenants_.slots.release(piece);
  Disk& disk = tenants_.disks[piece.request->disk];
  --piece.request->pieces_in_flight;
  --disk.in_flight;
  disk.note(now);
  policy_->completed(piece, now);
}

void Dispatcher::cancel(Request& request, Instant now) {
  if (!request.queued.is_linked()) return;
  if (request.held) return holding_.cancel(request);
  Disk& disk = tenants_.disks[request.disk];
  disk.queue.erase(disk.queue.iterator_to(request));
  disk.note(now);
  reserves_.queue_changed(request.disk);
  policy_->withdrawn(request.disk, now);
}

Instant Dispatcher::wake_time() const {
  const Instant deadline = has_room_out_of_turn() ? reserves_.next_deadline() : kNever;
  return std::min({policy_->wake_time(), holding_.next_release(), deadline});
}

// The slots that fill the device.
std::uint32_t Dispatcher::fill() const {
  const std::uint32_t bound = policy_->depth();
  return std::max(bound == 0 ? device_.depth : std::min(bound, device_.depth), Slots::kFewest);
}

void Dispatcher::price(Request& request) const {
  Features features{.op = request.op, .length = request.length, .sequential = request.sequential};
  request.cost = device_.model->cost(features);
  request.trim_piece = device_.trim_piece;
  request.fua_cost = {};
  if (request.fua) {
    features.fua = true;
    request.fua_cost = std::max(device_.model->cost(features) - request.cost, DeviceTime());
  }
}

}  // namespace fairdisk::control
