// The guard against starvation. A disk whose first request has waited past its limit goes out of
// turn. Such disks take turns, with one piece each in flight, and share a tenth of the device: enough for
// several full kernel queues, and no way for a tenant to buy a share with ever more requests.
//
// Reserves come before that, and can take all of the device or of a group's limit. So a disk that has had
// nothing at all for as long is starved, and one piece of its goes before them.
#pragma once

#include <vector>

#include "core/control/bucket.h"
#include "core/control/disk_queue.h"

namespace fairdisk::control {

class Overdue {
 public:
  explicit Overdue(const DispatchState& state) : state_(state) {}

  void grow(std::size_t nodes);
  void enqueued(const Request& request) {
    Duration& max_wait = max_wait_[request.disk];
    const bool first = state_.disks[request.disk].queue.size() <= 1;
    max_wait = first ? request.max_wait : std::min(max_wait, request.max_wait);
  }
  void review(double speed, Instant now);  // once a period
  void look_at(NodeId disk, Instant now) {
    if (is_starved(disk, now)) starved_ = disk;
  }

  NodeId starved(Instant now) {
    if (starved_ != kNobody && !is_starved(starved_, now)) starved_ = kNobody;
    return starved_;
  }
  bool may_have_some(Instant now) const { return !disks_.empty() && part_.even_at() <= now; }
  NodeId next(Instant now);
  void issued(const Piece& piece) { part_.spend(piece.cost.count(), piece.issued, kMaxWait); }

 private:
  bool is_overdue(NodeId id, Instant now) const;
  bool is_starved(NodeId id, Instant now) const {
    return now - state_.disks[id].last_issue >= max_wait_[id] && is_overdue(id, now);
  }

  const DispatchState& state_;
  std::vector<Duration> max_wait_;  // by NodeId: the least among its waiting requests
  std::vector<NodeId> disks_;
  std::size_t turn_ = 0;
  NodeId starved_ = kNobody;
  Bucket part_;
};

}  // namespace fairdisk::control
