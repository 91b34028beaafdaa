#pragma once

#include <algorithm>
#include <vector>

#include "core/control/policy.h"

namespace fairdisk::control {

// The policy "none": requests go to the device as they come. A reserve can only be kept while the
// device's queue is short, so if there is one they wait here for a slot, oldest first.
class Uncontrolled final : public Policy {
 public:
  Uncontrolled(Tenants& tenants, const DeviceTraits& device) : tenants_(tenants), device_(device) {}

  void reconfigured() override {
    waiting_.reserve(tenants_.disks.size());
    const bool reserves =
        std::ranges::any_of(tenants_.terms, [](const Terms& terms) { return terms.reserve.has_value(); });
    depth_ = reserves ? device_.depth : 0;
  }

  void enqueued(const Request& request, Instant /*now*/) override {
    if (tenants_.disks[request.disk].queue.size() == 1) waiting_.push_back(request.disk);
  }

  void withdrawn(NodeId disk, Instant /*now*/) override {
    if (tenants_.disks[disk].queue.empty()) std::erase(waiting_, disk);
  }

  void resumed(std::span<const NodeId> disks, Instant /*now*/) override {
    for (const NodeId disk : disks) {
      if (std::ranges::count(waiting_, disk) == 0) waiting_.push_back(disk);
    }
  }

  std::optional<NodeId> choose(Instant /*now*/) override {
    if (waiting_.empty() || !tenants_.slots.has_room(depth_)) return std::nullopt;
    return std::ranges::min(waiting_, {},
                            [&](NodeId disk) { return tenants_.disks[disk].queue.front().arrived; });
  }

  Piece issue(NodeId disk, bool /*out_of_turn*/, Instant now) override {
    const Piece piece = tenants_.disks[disk].take(kWhole, now);
    withdrawn(disk, now);
    return piece;
  }

  std::uint32_t depth() const override { return depth_; }

 private:
  Tenants& tenants_;
  const DeviceTraits& device_;
  std::vector<NodeId> waiting_;
  std::uint32_t depth_ = 0;
};

}  // namespace fairdisk::control
