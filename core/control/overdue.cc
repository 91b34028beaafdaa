#include "core/control/overdue.h"

namespace fairdisk::control {
namespace {

constexpr double kPart = 0.1;

}  // namespace

void Overdue::grow(std::size_t nodes) {
  max_wait_.resize(nodes, kMaxWait);
  make_room(disks_, nodes);
}

void Overdue::review(double speed, Instant now) {
  part_.set_rate(speed * kPart, now);
  disks_.clear();
  for (const NodeId id : state_.tree.active()) {
    if (!is_overdue(id, now)) continue;
    disks_.push_back(id);
    look_at(id, now);
  }
}

// It passes over no more disks than have a piece at the device, and those that it drops for good.
NodeId Overdue::next(Instant now) {
  for (std::size_t left = disks_.size(); left > 0; --left) {
    if (turn_ >= disks_.size()) turn_ = 0;
    const NodeId id = disks_[turn_];
    if (!is_overdue(id, now)) {
      disks_[turn_] = disks_.back();
      disks_.pop_back();
      continue;
    }
    ++turn_;
    if (state_.disks[id].in_flight == 0) return id;
  }
  return kNobody;
}

bool Overdue::is_overdue(NodeId id, Instant now) const {
  const DiskQueue::Requests& queue = state_.disks[id].queue;
  return !queue.empty() && now - queue.front().arrived >= max_wait_[id];
}

}  // namespace fairdisk::control
