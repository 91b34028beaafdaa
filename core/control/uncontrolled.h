#pragma once

#include "core/control/policy.h"
#include "core/control/ranking.h"

namespace fairdisk::control {

// The policy "none": requests go to the device as they come. A reserve can only be kept while the
// device's queue is short, so if there is one they wait here for a slot, oldest first.
class Uncontrolled final : public Policy {
 public:
  Uncontrolled(DispatchState& state, const DeviceTraits& device) : state_(state), device_(device) {}

  void grow(std::size_t nodes) override { waiting_.grow(nodes); }
  void enqueued(const Request& request, Instant /*now*/) override { line_up(request.disk); }
  void withdrawn(NodeId disk, Instant /*now*/) override { line_up(disk); }

  void resumed(std::span<const NodeId> disks, Instant /*now*/) override {
    for (const NodeId disk : disks) line_up(disk);
  }

  NodeId choose(Instant /*now*/) override {
    if (waiting_.empty() || !state_.slots.has_room(depth())) return kNobody;
    return waiting_.first();
  }

  Piece issue(NodeId disk, bool /*out_of_turn*/, Instant now) override {
    const Piece piece = state_.disks[disk].take(kWhole, now);
    line_up(disk);
    return piece;
  }

  bool has_had_share(NodeId /*disk*/) const override { return false; }
  std::uint32_t depth() const override { return state_.sla_counts.reserves > 0 ? device_.depth : 0; }

 private:
  void line_up(NodeId disk) { waiting_.place(disk, state_.disks[disk].waiting_since()); }

  DispatchState& state_;
  const DeviceTraits& device_;
  Ranking waiting_;
};

}  // namespace fairdisk::control
