#include "core/control/reserves.h"

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// A reserve that goes unused is kept for this long, and no longer: there is no catching up.
constexpr Duration kSaving = milliseconds(60);

// What it could not use although a request waited, as under a group's limit, is kept for longer.
constexpr Duration kSavingWhileWaiting = milliseconds(200);

// What a node got beyond its reserve counts against it for this long.
constexpr Duration kMemory = milliseconds(20);

// Water levels already give each node its reserve, in the policy's own order. Deadlines step in when
// that has failed by this much.
constexpr Duration kGrace = milliseconds(20);

}  // namespace

void Reserves::reconfigured(double speed, Instant now) {
  const std::vector<Terms>& terms = tenants_.terms;
  nodes_.resize(terms.size());
  for (Node& node : nodes_) node.reserve = {};
  any_ = false;
  for (NodeId id = 0; id < terms.size(); ++id) {
    if (!terms[id].reserve) continue;
    any_ = true;
    nodes_[id].reserve = *terms[id].reserve;
    for (NodeId up = tenants_.tree.parent(id); up != kRoot && !terms[up].reserve;
         up = tenants_.tree.parent(up)) {
      nodes_[up].reserve += *terms[id].reserve;
    }
  }
  for (Node& node : nodes_) node.bucket.set_rate(node.reserve.count() * speed, now);
  next_deadline_ = any_ ? now : kNever;
}

void Reserves::review(double speed, Instant now) {
  if (!any_) return;
  for (const NodeId id : tenants_.tree.active())
    nodes_[id].bucket.set_rate(nodes_[id].reserve.count() * speed, now);
  next_deadline_ = now;
}

void Reserves::became_ready(NodeId disk) {
  if (any_) next_deadline_ = std::min(next_deadline_, deadline(disk));
}

// Deadlines only move later between reviews, so the disks need a look only once the earliest has passed.
std::optional<NodeId> Reserves::expired(Instant now) {
  if (now < next_deadline_) return std::nullopt;
  // Where a group's deadline is all of its disks', the one that has waited longest goes.
  std::pair earliest{kNever, kNever};
  NodeId first = kRoot;
  for (const NodeId id : tenants_.tree.active()) {
    const Disk::Queue& queue = tenants_.disks[id].queue;
    if (queue.empty()) continue;
    if (const std::pair key{deadline(id), queue.front().arrived}; key < earliest) {
      earliest = key;
      first = id;
    }
  }
  next_deadline_ = earliest.first;
  return next_deadline_ <= now ? std::optional(first) : std::nullopt;
}

void Reserves::issued(const Piece& piece) {
  if (!any_) return;
  const Duration saving = std::clamp(piece.issued - piece.request->arrived, kSaving, kSavingWhileWaiting);
  for (NodeId id = piece.request->disk; id != kRoot; id = tenants_.tree.parent(id)) {
    Bucket& bucket = nodes_[id].bucket;
    bucket.forgive_beyond(piece.issued + kMemory);
    bucket.spend(piece.cost.count(), piece.issued, saving);
  }
}

Instant Reserves::deadline(NodeId disk) const {
  Instant earliest = kNever;
  for (NodeId id = disk; id != kRoot; id = tenants_.tree.parent(id)) {
    if (nodes_[id].bucket.is_set()) earliest = std::min(earliest, nodes_[id].bucket.even_at() + kGrace);
  }
  return earliest;
}

}  // namespace fairdisk::control
