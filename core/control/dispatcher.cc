// A request's way through the dispatcher. dispatcher_changes.cc has what happens more seldom.
#include "core/control/dispatcher.h"

namespace fairdisk::control {

void Dispatcher::enqueue(Request& request, Instant now) {
  latest_ = now;
  DiskQueue& disk = state_.disks[request.disk];
  if (!state_.tree.is_active(request.disk)) {
    period_start_ = std::min(period_start_, now);
    state_.tree.activate(request.disk);
    disk.demand.review(now);
    disk.level.reset();
    policy_->woke(request.disk, now);
  }
  request.arrived = std::min(request.since, now);
  request.issued = {};
  request.sequential = moves_data(request.op) &&
                       streams_[request.disk].is_sequential(request.op, request.offset, request.length);
  price(request);
  if (!throttled_.hold_if_others_are(request)) {
    DiskQueue::insert(disk.queue, request);
    overdue_.enqueued(request);
    became_ready(request.disk);
    policy_->enqueued(request, now);
  }
  disk.demand.note(true, now);
}

std::optional<Piece> Dispatcher::next(Instant now) {
  latest_ = now;
  resume_released(now);
  for (Pick picked = pick(now); picked.disk != kNobody; picked = pick(now)) {
    if (!hold_if_barred(picked.disk, now)) return issue(picked, now);
  }
  if (state_.slots.empty()) state_.capacity.idled();
  return std::nullopt;
}

Dispatcher::Pick Dispatcher::pick(Instant now) {
  if (const NodeId disk = debts_.next(); disk != kNobody) return {disk, Turn::urgent};
  if (const NodeId disk = overdue_.starved(now); disk != kNobody && has_room_out_of_turn())
    return {disk, Turn::overdue};
  if (now >= reserves_.next_deadline() && has_room_out_of_turn()) {
    const NodeId disk = reserves_.most_pressing(now);
    if (!awaits_turn(disk, now)) return {disk, Turn::reserved};
  }
  if (overdue_.may_have_some(now) && has_room_out_of_turn()) {
    if (const NodeId disk = overdue_.next(now); disk != kNobody) return {disk, Turn::overdue};
  }
  return {policy_->choose(now), Turn::chosen};
}

bool Dispatcher::hold_if_barred(NodeId disk, Instant now) {
  if (!limits_.any() && debts_.urgent_disks().empty()) return false;
  DiskQueue& barred = state_.disks[disk];
  const std::size_t backlog = barred.queue.size() + barred.in_flight;
  Limits::Release limit = limits_.release(barred.queue.front(), backlog > 1, now);
  if (limit.at > now) {
    // While a disk gathers a burst, single requests still spend the limit. Its reserve must not go that way.
    const bool for_burst =
        state_.capacity.lacks_samples(now) && backlog >= fill() && reserves_.deadline(disk, limit.node) > now;
    limit.at = limits_.gather(disk, limit, for_burst, now);
  }
  const Instant until = std::max(limit.at, debts_.release(disk));
  if (until <= now) return false;
  throttled_.hold_first(disk, until);
  levels_.held(disk, limit.by_cap && limit.at == until);
  reserves_.queue_changed(disk);
  policy_->withdrawn(disk, now);
  return true;
}

Piece Dispatcher::issue(Pick pick, Instant now) {
  const Piece piece = policy_->issue(pick.disk, pick.turn != Turn::chosen, now);
  if (state_.slots.empty()) state_.capacity.began(now);
  state_.slots.take(piece);
  state_.disks[pick.disk].cost_in_flight += piece.cost;
  limits_.issued(piece);
  reserves_.issued(piece);
  if (pick.turn == Turn::overdue) overdue_.issued(piece);
  if (pick.turn == Turn::urgent) {
    const Share share = state_.tree.shares(debts_.payer(pick.disk)).due;
    if (debts_.issued(piece, share.count() * speed())) throttled_.end_all();
  }
  return piece;
}

void Dispatcher::resume_released(Instant now) {
  while (throttled_.next_release() <= now) {
    const std::span<const NodeId> disks = throttled_.release_next();
    policy_->resumed(disks, now);
    for (const NodeId disk : disks) {
      became_ready(disk);
      overdue_.look_at(disk, now);
    }
  }
}

void Dispatcher::became_ready(NodeId disk) {
  reserves_.queue_changed(disk);
  debts_.became_ready(disk);
}

void Dispatcher::complete(const Piece& piece, Instant now) {
  const std::uint32_t slots = fill();
  state_.capacity.completed(piece, state_.slots.fills(slots), slots, state_.slots.cost_beside(piece, slots),
                            now);
  levels_.completed(piece);
  state_.disks[piece.request->disk].release(piece);
  note_demand(piece.request->disk, now);
  policy_->completed(piece, now);
  state_.slots.release(piece);
}

void Dispatcher::note_demand(NodeId id, Instant now) {
  DiskQueue& disk = state_.disks[id];
  disk.demand.note(disk.is_busy() || throttled_.holds(id), now);
}

void Dispatcher::cancel(Request& request, Instant now) {
  if (!request.queued.is_linked()) return;
  if (request.held) {
    throttled_.cancel(request);
    return note_demand(request.disk, now);
  }
  DiskQueue& disk = state_.disks[request.disk];
  disk.queue.erase(disk.queue.iterator_to(request));
  note_demand(request.disk, now);
  reserves_.queue_changed(request.disk);
  policy_->withdrawn(request.disk, now);
}

Instant Dispatcher::wake_time() const {
  // In a turn the policy wakes us often enough.
  const bool heeded = has_room_out_of_turn() && policy_->holder() == kNobody;
  const Instant deadline = heeded ? reserves_.next_deadline() : kNever;
  return std::min({policy_->wake_time(), throttled_.next_release(), deadline});
}

// A reserved disk that wants more has turns of its own. It breaks into another's only once that has failed.
bool Dispatcher::awaits_turn(NodeId disk, Instant now) const {
  return policy_->holder() != kNobody && policy_->holder() != disk &&
         state_.disks[disk].demand.wants_more() && now < reserves_.next_deadline() + policy_->longest_turn();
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
