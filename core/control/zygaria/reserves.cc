#include "core/control/zygaria/reserves.h"

#include <cmath>
#include <utility>

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// A reserve that goes unused is kept for this long, and no longer: there is no catching up.
constexpr Duration kIdleSaving = milliseconds(60);

// What it could not use although a request waited, as under a group's limit, is kept for longer.
constexpr Duration kSavingWhileWaiting = milliseconds(200);

// What a node got beyond its reserve counts against it for this long.
constexpr Duration kMemory = milliseconds(20);

// Water levels already give each node its reserve, in the policy's own order. Deadlines step in when
// that has failed by this much.
constexpr Duration kGrace = milliseconds(20);

// Longer than any deadline is overdue, so that among late groups each level goes before the one above it.
constexpr Duration kLeadOfLevel = std::chrono::hours(24);

constexpr double kUnitsInDevice = 1e15;

}  // namespace

void Reserves::grow(std::size_t nodes) {
  nodes_.grow(nodes);
  due_.grow(nodes);
  late_groups_.grow(nodes);
}

void Reserves::leave(NodeId id, double speed, Instant now) {
  note(id, kNever);
  count_in(id, -1, speed, now);
}

void Reserves::join(NodeId id, double speed, Instant now) {
  count_in(id, 1, speed, now);
  set_rate(id, speed, now);
  const bool was_any = std::exchange(any_, state_.sla_counts.reserves > 0);
  note(id, waiting_since(id));
  if (any_ == was_any) return;
  for (const NodeId other : state_.tree.active()) {
    if (state_.tree.is_leaf(other)) note(other, waiting_since(other));
  }
}

void Reserves::review(double speed, Instant now) {
  if (!any_) return;
  for (const NodeId id : state_.tree.active()) set_rate(id, speed, now);
}

Share Reserves::of(NodeId id) const {
  return state_.sla[id].reserve.value_or(Share(static_cast<double>(nodes_[id].childrens) / kUnitsInDevice));
}

Instant Reserves::deadline(NodeId disk, NodeId below) const {
  Instant earliest = kNever;
  for (NodeId id = disk; id != below; id = state_.tree.parent(id))
    earliest = std::min(earliest, nodes_[id].deadline());
  return earliest;
}

NodeId Reserves::most_pressing(Instant now) {
  while (!due_.empty() && nodes_[due_.first()].deadline() <= now) {
    if (nodes_[due_.first()].waiting_children.empty()) return due_.first();
    set_aside(due_.first());
  }
  NodeId id = late_groups_.first();
  while (!nodes_[id].waiting_children.empty()) id = nodes_[id].waiting_children.begin()->id;
  return id;
}

Instant Reserves::Node::deadline() const { return bucket.is_set() ? bucket.even_at() + kGrace : kNever; }

// Adds the node's reserve to the sums above it, or takes it away.
void Reserves::count_in(NodeId id, int sign, double speed, Instant now) {
  const std::optional<Share> own = state_.sla[id].reserve;
  const std::int64_t units = own ? std::llround(own->count() * kUnitsInDevice) : nodes_[id].childrens;
  if (units == 0) return;
  for (NodeId up = state_.tree.parent(id); up != kRoot; up = state_.tree.parent(up)) {
    nodes_[up].childrens += sign * units;
    if (state_.sla[up].reserve) break;
    set_rate(up, speed, now);
  }
}

void Reserves::set_rate(NodeId id, double speed, Instant now) {
  nodes_[id].bucket.set_rate(of(id).count() * speed, now);
  rank(id);
}

// Gives the node its place among its waiting siblings, and the groups above it theirs.
void Reserves::note(NodeId id, Instant since) {
  while (id != kRoot && nodes_[id].waiter.since != since) {
    Waiter& waiter = nodes_[id].waiter;
    const Instant was = std::exchange(waiter.since, since);
    waiter.id = id;
    rank(id);
    id = state_.tree.parent(id);
    if (id == kRoot) break;
    auto& siblings = nodes_[id].waiting_children;
    if (was != kNever) siblings.erase(siblings.iterator_to(waiter));
    if (since != kNever) siblings.insert(waiter);
    since = siblings.empty() ? kNever : siblings.begin()->since;
  }
}

void Reserves::set_aside(NodeId group) {
  Instant key = nodes_[group].deadline();
  for (NodeId id = group; id != kRoot; id = state_.tree.parent(id)) key -= kLeadOfLevel;
  due_.remove(group);
  late_groups_.place(group, key);
}

void Reserves::rank(NodeId id) {
  late_groups_.remove(id);
  due_.place(id, nodes_[id].waiter.since == kNever ? kNever : nodes_[id].deadline());
}

Instant Reserves::waiting_since(NodeId id) const {
  const auto& children = nodes_[id].waiting_children;
  if (!children.empty()) return children.begin()->since;
  return any_ ? state_.disks[id].waiting_since() : kNever;
}

void Reserves::spend(const Piece& piece) {
  const Duration saving = std::clamp(piece.issued - piece.request->arrived, kIdleSaving, kSavingWhileWaiting);
  for (NodeId id = piece.request->disk; id != kRoot; id = state_.tree.parent(id)) {
    Bucket& bucket = nodes_[id].bucket;
    if (!bucket.is_set()) continue;
    bucket.forgive_beyond(piece.issued + kMemory);
    bucket.spend(piece.cost.count(), piece.issued, saving);
    rank(id);
  }
  queue_changed(piece.request->disk);
}

}  // namespace fairdisk::control
