#pragma once

#include <span>

#include "core/control/device_traits.h"
#include "core/control/disk_queue.h"
#include "core/control/plan.h"

namespace fairdisk::control {

// Decides whose request goes to the device next, by the shares in the tree. The dispatcher keeps the
// tree and the queues, prices requests, applies limits, reserves and debt, guards against starvation, and
// tells the policy after each thing that it does.
//
// Shares change without notice, when a disk wakes and before each report.
class Policy {
 public:
  virtual ~Policy() = default;

  virtual void grow(std::size_t nodes) = 0;  // makes room for the ids below that
  virtual void reconfigured() {}             // the device's traits, or an active node's place or SLA
  virtual void woke(NodeId /*disk*/, Instant /*now*/) {}
  virtual void enqueued(const Request& request, Instant now) = 0;

  // Requests have left the disk's queue unissued: they were cancelled, or are held.
  virtual void withdrawn(NodeId disk, Instant now) = 0;
  // Requests that one limit held are back in these disks' queues. The wait must not have earned them much.
  virtual void resumed(std::span<const NodeId> disks, Instant now) = 0;

  // The disk whose first request should go now, or kNobody. The dispatcher then issues or withdraws it.
  virtual NodeId choose(Instant now) = 0;
  // After choose() gave nothing: when it will give something even if nothing else happens.
  virtual Instant wake_time() const { return kNever; }

  // Takes a piece of the disk's first request. One that goes `out_of_turn` was not chosen, but is
  // reserved, urgent or overdue: it uses up what the disk has saved, and leaves it owing nothing.
  virtual Piece issue(NodeId disk, bool out_of_turn, Instant now) = 0;
  virtual void completed(const Piece& /*piece*/, Instant /*now*/) {}  // while it still has its slots

  // The disk that the device is being kept for, if any.
  virtual NodeId holder() const { return kNobody; }
  virtual Duration longest_turn() const { return {}; }

  // An idle disk that still owes something stays active, so that idling does not wipe the slate.
  virtual bool is_owing(NodeId /*disk*/) const { return false; }

  // Of a disk with requests in its queue: whether it is its share that keeps them there.
  virtual bool has_had_share(NodeId /*disk*/) const { return true; }

  virtual void report(Instant /*now*/, Report& /*report*/) {}
  virtual void apply(const Plan& /*plan*/, Instant /*now*/) {}
  virtual double vrate() const { return 1; }
  virtual std::uint32_t depth() const { return 0; }  // its bound on DispatchState::slots; 0 if it has none
};

}  // namespace fairdisk::control
