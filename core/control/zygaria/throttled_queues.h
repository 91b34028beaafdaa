// Where requests wait for a limit or for their group's debt, out of the policy's sight. Reads, writes and
// what no cap counts are held apart, so that a cap on one does not stop the others.
#pragma once

#include <algorithm>
#include <array>
#include <span>
#include <vector>

#include "core/control/disk_queue.h"

namespace fairdisk::control {

class ThrottledQueues {
 public:
  explicit ThrottledQueues(DispatchState& state) : state_(state) {}

  void grow(std::size_t nodes);
  void end_all();  // whatever still holds requests will do so again, for as long as it now takes

  // Holds the disk's first request, and all of its kind that wait or come.
  void hold_first(NodeId disk, Instant until);
  bool hold_if_others_are(Request& request) { return !releases_.empty() && hold_if_closed(request); }
  void cancel(Request& request);

  bool holds(NodeId disk) const;
  Instant next_release() const { return releases_.empty() ? kNever : releases_.front().at; }

  // Returns the requests with the earliest release time to their queues, and names their disks.
  std::span<const NodeId> release_next();

  template <typename Visit>
  void for_each(NodeId disk, Visit visit) {
    for (Queue& throttled : queues_[disk]) std::ranges::for_each(throttled.requests, visit);
  }

 private:
  struct Queue {
    DiskQueue::Requests requests;
    bool closed = false;
  };
  struct Release {
    Instant at;
    NodeId disk = kRoot;
    std::uint8_t kind = 0;
    friend bool operator>(const Release& a, const Release& b) { return a.at > b.at; }
  };
  static constexpr std::size_t kKinds = 3;

  bool hold_if_closed(Request& request);

  DispatchState& state_;
  Table<std::array<Queue, kKinds>> queues_;
  std::vector<Release> releases_;  // a heap, with an entry for each closed queue
  std::vector<NodeId> released_;
};

}  // namespace fairdisk::control
