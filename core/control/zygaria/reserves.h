// Floors under disks and groups, after Zygaria. A bucket fills at the reserve's rate, and all that the
// node issues drains it. A request's deadline is the earliest moment at which its disk's bucket, or one
// above that, is even. Requests past their deadline go before the policy is asked, earliest first.
// But a group's deadline yields to those further down: where ceilings keep its reserve from being met it is
// always the earliest, and would take the turns of the reserves inside it.
#pragma once

#include <boost/intrusive/set.hpp>

#include "core/control/bucket.h"
#include "core/control/disk_queue.h"
#include "core/control/ranking.h"

namespace fairdisk::control {

class Reserves {
 public:
  explicit Reserves(const DispatchState& state) : state_(state) {}

  void grow(std::size_t nodes);
  // Before and after a change to the node's parent or SLA.
  void leave(NodeId id, double speed, Instant now);
  void join(NodeId id, double speed, Instant now);
  void review(double speed, Instant now);  // once a period

  // Its own, or else the sum of its children's.
  Share of(NodeId id) const;

  void queue_changed(NodeId disk) {
    if (any_) note(disk, state_.disks[disk].waiting_since());
  }
  void issued(const Piece& piece) {
    if (any_) spend(piece);
  }

  Instant deadline(NodeId disk, NodeId below) const;  // the earliest on the way up, short of `below`
  Instant next_deadline() const {
    if (!late_groups_.empty()) return nodes_[late_groups_.first()].deadline();
    return due_.empty() ? kNever : nodes_[due_.first()].deadline();
  }
  // Once that has passed, the disk to serve. For a group's deadline it is the one that has waited longest.
  NodeId most_pressing(Instant now);

 private:
  struct Waiter
      : boost::intrusive::set_base_hook<boost::intrusive::link_mode<boost::intrusive::normal_link>> {
    NodeId id = kRoot;
    Instant since = kNever;  // when the oldest request at or below it came; kNever if none waits

    friend bool operator<(const Waiter& a, const Waiter& b) { return a.since < b.since; }
  };
  struct Node {
    Bucket bucket;
    std::int64_t childrens = 0;  // their reserves, in whole units so that what is added can be taken away
    Waiter waiter;
    boost::intrusive::multiset<Waiter> waiting_children;

    Instant deadline() const;
  };

  void count_in(NodeId id, int sign, double speed, Instant now);
  void set_rate(NodeId id, double speed, Instant now);
  void note(NodeId id, Instant since);
  void rank(NodeId id);
  void set_aside(NodeId group);
  Instant waiting_since(NodeId id) const;
  void spend(const Piece& piece);

  const DispatchState& state_;
  Table<Node> nodes_;
  Ranking due_;          // by deadline, the nodes that have a reserve and a waiting request
  Ranking late_groups_;  // taken out of that when found expired; the innermost first
  bool any_ = false;     // without a reserve anywhere, nobody is noted as waiting
};

}  // namespace fairdisk::control
