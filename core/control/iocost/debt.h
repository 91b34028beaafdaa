// An urgent disk's requests go at once, and their cost becomes the debt of its group, or its own if it is
// in none. The debt is repaid at the payer's share of the device, and the group's other disks wait until
// it is.
//
// A tenant that sends nothing else would ride free. So once the debt passes a bound, the tenant is
// paused, or else its disk is paced: it queues by weight like any other, while half of the payer's share
// goes to the debt, until that is repaid and the flood has ended.
#pragma once

#include <vector>

#include "core/control/bucket.h"
#include "core/control/disk_queue.h"

namespace fairdisk::control {

class Debts {
 public:
  static constexpr double kRepayingPart = 0.5;  // of a paced payer's share

  explicit Debts(const DispatchState& state) : state_(state) {}

  void grow(std::size_t nodes);
  bool changed(NodeId node);  // its parent or its SLA; true if a debt has lost its last urgent disk
  const std::vector<NodeId>& urgent_disks() const { return urgent_; }
  NodeId payer(NodeId disk) const;

  bool goes_at_once(NodeId disk) const { return state_.sla[disk].urgent && !debts_[payer(disk)].paced; }
  bool wants_pause(NodeId disk) const { return state_.sla[disk].pausable && debts_[payer(disk)].pausing; }
  bool is_paced(NodeId node, Instant now) const {
    return debts_[node].paced && owed(node, now) > DeviceTime();
  }
  DeviceTime owed(NodeId node, Instant now) const { return DeviceTime(debts_[node].bucket.owed(now)); }

  // Moves on whenever wants_pause() may have changed for some disk.
  std::uint64_t pause_generation() const { return pause_generation_; }

  // Requests have entered the disk's queue, or it may go at once again.
  void became_ready(NodeId disk) {
    if (!urgent_.empty() && goes_at_once(disk)) list_as_ready(disk);
  }
  // A disk with a request that is to go at once.
  NodeId next() { return ready_.empty() ? kNobody : first_ready(); }

  // When the groups above a disk have repaid enough for its requests to go.
  Instant release(NodeId disk) const;

  // Both return true if disks that wait for the debt should be looked at again.
  // `rate` is what a new debt is repaid at, until the next review.
  bool issued(const Piece& piece, double rate);

  struct PayerState {
    double rate = 0;        // at which the payer can repay, in the model's terms
    bool flooding = false;  // an urgent disk of its has been busy all along
    bool harmless = false;  // the device is half idle, or nobody else is active
    bool alone = false;     // nobody else is active
    bool crowding = false;  // an outsider has been busy all along
    double due_rate = 0;    // `rate`, less what others leave unused
  };
  bool review(NodeId payer, const PayerState& payer_state, Instant now);

 private:
  struct Debt {
    Bucket bucket;
    double rate = 0;
    Instant since;  // when it was last clear
    bool paced = false;
    bool pausing = false;
    bool crowded = false;  // an outsider was kept waiting while it stood
  };

  struct Role {
    NodeId payer = kRoot;  // for an urgent disk
    int pays_for = 0;
    bool ready = false;
  };

  void list_as_ready(NodeId disk);
  NodeId first_ready();
  void set_pausing(Debt& debt, bool pausing);

  const DispatchState& state_;
  std::vector<Debt> debts_;  // by the payer's NodeId
  std::vector<Role> roles_;  // by NodeId
  std::vector<NodeId> urgent_;
  std::vector<NodeId> ready_;  // those of them that may have a request to go at once
  std::uint64_t pause_generation_ = 0;
};

}  // namespace fairdisk::control
