// Floors under disks and groups, after Zygaria. A bucket fills at the reserve's rate, and all that the
// node issues drains it. A request's deadline is the earliest moment at which its disk's bucket, or one
// above that, is even. Requests past their deadline go before the policy is asked, earliest first.
#pragma once

#include <optional>
#include <vector>

#include "core/control/bucket.h"
#include "core/control/disk.h"

namespace fairdisk::control {

class Reserves {
 public:
  explicit Reserves(const Tenants& tenants) : tenants_(tenants) {}

  void reconfigured(double speed, Instant now);
  void review(double speed, Instant now);  // once a period

  // Its own, or else the sum of its children's.
  Share of(NodeId id) const { return nodes_[id].reserve; }

  Instant deadline(NodeId disk) const;
  void became_ready(NodeId disk);  // requests have entered its queue
  std::optional<NodeId> expired(Instant now);
  Instant next_deadline() const { return next_deadline_; }  // or an earlier time
  void issued(const Piece& piece);

 private:
  struct Node {
    Share reserve;
    Bucket bucket;
  };

  const Tenants& tenants_;
  std::vector<Node> nodes_;  // by NodeId
  bool any_ = false;
  Instant next_deadline_ = kNever;
};

}  // namespace fairdisk::control
