#pragma once

#include <algorithm>
#include <vector>

#include "core/control/policy.h"

namespace fairdisk::control {

// The policy "none": everything goes to the device as it comes.
class Uncontrolled final : public Policy {
 public:
  explicit Uncontrolled(Tenants& tenants) : tenants_(tenants) {}

  void reconfigured() override { waiting_.reserve(tenants_.disks.size()); }

  void enqueued(const Request& request, Instant /*now*/) override {
    if (tenants_.disks[request.disk].queue.size() == 1) waiting_.push_back(request.disk);
  }

  void cancelled(NodeId disk, Instant /*now*/) override {
    if (tenants_.disks[disk].queue.empty()) std::erase(waiting_, disk);
  }

  std::optional<Piece> next(Instant now) override {
    if (waiting_.empty()) return std::nullopt;
    Disk& disk = tenants_.disks[waiting_.back()];
    const Piece piece = disk.take(kWhole, now);
    if (disk.queue.empty()) waiting_.pop_back();
    return piece;
  }

 private:
  Tenants& tenants_;
  std::vector<NodeId> waiting_;
};

}  // namespace fairdisk::control
