// The guard against starvation. A disk whose first request has waited past its patience goes out of
// turn. Such disks take turns, with one piece each in flight, and share a tenth of the device: enough for
// several full kernel queues, and no way for a tenant to buy a share with ever more requests.
#pragma once

#include <optional>
#include <vector>

#include "core/control/bucket.h"
#include "core/control/disk.h"

namespace fairdisk::control {

class Overdue {
 public:
  explicit Overdue(const Tenants& tenants) : tenants_(tenants) {}

  void reconfigured();
  void enqueued(const Request& request);
  void review(double speed, Instant now);  // once a period

  std::optional<NodeId> next(Instant now);
  void issued(const Piece& piece) { part_.spend(piece.cost.count(), piece.issued, kPatience); }

 private:
  bool is_overdue(NodeId id, Instant now) const;

  const Tenants& tenants_;
  std::vector<Duration> patience_;  // by NodeId: the least among its waiting requests
  std::vector<NodeId> disks_;
  std::size_t turn_ = 0;
  Bucket part_;
};

}  // namespace fairdisk::control
