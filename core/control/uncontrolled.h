#pragma once

#include "core/control/policy.h"
#include "core/control/ranking.h"

namespace fairdisk::control {

// The policy "none": requests go to the device as they come. A reserve can only be kept while the
// device's queue is short, so if there is one they wait here for a slot, oldest first.
class Uncontrolled final : public Policy {
 public:
  Uncontrolled(Tenants& tenants, const DeviceTraits& device) : tenants_(tenants), device_(device) {}

  void grow(std::size_t nodes) override { waiting_.grow(nodes); }
  void enqueued(const Request& request, Instant /*now*/) override { line_up(request.disk); }
  void withdrawn(NodeId disk, Instant /*now*/) override { line_up(disk); }

  void resumed(std::span<const NodeId> disks, Instant /*now*/) override {
    for (const NodeId disk : disks) line_up(disk);
  }

  NodeId choose(Instant /*now*/) override {
    if (waiting_.empty() || !tenants_.slots.has_room(depth())) return kNobody;
    return waiting_.first();
  }

  Piece issue(NodeId disk, bool /*out_of_turn*/, Instant now) override {
    const Piece piece = tenants_.disks[disk].take(kWhole, now);
    line_up(disk);
    return piece;
  }

  bool has_had_share(NodeId /*disk*/) const override { return false; }
  std::uint32_t depth() const override { return tenants_.census.reserves > 0 ? device_.depth : 0; }

 private:
  void line_up(NodeId disk) { waiting_.place(disk, tenants_.disks[disk].waiting_since()); }

  Tenants& tenants_;
  const DeviceTraits& device_;
  Ranking waiting_;
};

}  // namespace fairdisk::control
