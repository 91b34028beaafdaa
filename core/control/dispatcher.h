#pragma once

#include <memory>
#include <optional>

#include "core/control/iocost/debt.h"
#include "core/control/overdue.h"
#include "core/control/plan.h"
#include "core/control/policy.h"
#include "core/control/request.h"
#include "core/control/streams.h"
#include "core/control/throttle_reason.h"
#include "core/control/tuning.h"
#include "core/control/zygaria/levels.h"
#include "core/control/zygaria/limits.h"
#include "core/control/zygaria/reserves.h"
#include "core/control/zygaria/throttled_queues.h"

namespace fairdisk::control {

// The issue path: it owns some disks and some of the device's slots, and decides what goes next.
// One thread drives it. Only changes to the tree and the tuning allocate.
//
//   enqueue() what has arrived; complete() what has finished;
//   while (auto piece = next(now)) send it to the device;
//   sleep until something arrives or finishes, or until wake_time() or report_time().
class Dispatcher {
 public:
  Dispatcher(PolicyKind policy, const Tuning& tuning);
  Dispatcher(const Dispatcher&) = delete;
  Dispatcher& operator=(const Dispatcher&) = delete;

  // Changes apply at once, also to requests that already wait. One to an idle node takes no longer for
  // there being many others; one to an active node takes about as long as a plan.
  NodeId add_group(NodeId parent, std::uint32_t weight);
  NodeId add_disk(NodeId parent, std::uint32_t weight);
  void set_weight(NodeId node, std::uint32_t weight);
  void set_parent(NodeId node, NodeId parent);
  void set_sla(NodeId node, const Sla& sla);
  void remove(NodeId node);  // it has no children, and no request that is not done
  void retune(const Tuning& tuning);

  void enqueue(Request& request, Instant now);
  std::optional<Piece> next(Instant now);
  void complete(const Piece& piece, Instant now);

  // Drops the part of a request that has not been issued. Pieces at the device must still complete.
  void cancel(Request& request, Instant now);

  // After next() gave nothing: when it will give something even if nothing else happens, or kNever.
  Instant wake_time() const;

  // When the period ends; kNever while every disk is idle.
  Instant report_time() const;
  void report(Instant now, Report& report);
  void apply(const Plan& plan, Instant now);

  using Shares = Hierarchy::Shares;
  Shares shares(NodeId node) { return state_.tree.shares(node); }
  double vrate() const { return policy_->vrate(); }
  std::uint32_t depth() const {
    return policy_->depth();
  }  // the bound on slots in flight; 0 if there is none

  double speed() const { return state_.capacity.speed(); }  // the device's, as a multiple of its model's
  Share reserve(NodeId node) const { return reserves_.of(node); }
  DeviceTime debt(NodeId node, Instant now) const { return debts_.owed(node, now); }

  // After next() gave nothing: why the node's requests wait, if any do. Only an active node has any.
  std::optional<ThrottleReason> throttle_reason(NodeId node, Instant now);
  // And how much of this moment it spends waiting for other disks, in our queue or at the device, from 0
  // to 1.
  double kept_waiting(NodeId node) const;
  std::span<const NodeId> active() const { return state_.tree.active(); }

  // Whether a pausable disk's tenant should stand still. Worth asking after each report.
  bool wants_pause(NodeId disk) const { return debts_.wants_pause(disk); }
  // While this stays the same, so does that answer for every disk.
  std::uint64_t pause_generation() const { return debts_.pause_generation(); }

 private:
  enum class Turn : std::uint8_t { urgent, reserved, overdue, chosen };
  struct Pick {
    NodeId disk;  // or kNobody
    Turn turn;
  };

  Pick pick(Instant now);
  bool hold_if_barred(NodeId disk, Instant now);
  Piece issue(Pick pick, Instant now);
  void resume_released(Instant now);
  void became_ready(NodeId disk);
  void note_demand(NodeId id, Instant now);
  // Disks that are behind may fill twice the depth, and must not keep reserved and overdue requests out.
  // Nor must the holder of a turn, which may fill more.
  bool has_room_out_of_turn() const {
    const std::uint32_t bound = policy_->depth();
    return bound == 0 || state_.slots.has_room(2 * bound + state_.disks[policy_->holder()].slots);
  }
  bool awaits_turn(NodeId disk, Instant now) const;
  std::uint32_t fill() const;
  void price(Request& request) const;

  // dispatcher_changes.cc
  void grow();
  void changed(NodeId node);
  void reconfigured();
  void retire_idle_disks();

  DispatchState state_;
  Table<Streams> streams_;
  DeviceTraits device_;
  std::unique_ptr<Policy> policy_;
  Limits limits_{state_};
  Reserves reserves_{state_};
  Debts debts_{state_};
  Levels levels_{state_, reserves_, debts_};
  ThrottledQueues throttled_{state_};
  Overdue overdue_{state_};

  Instant latest_;                 // the last time that we were told
  Instant period_start_ = kNever;  // kNever while every disk is idle
  std::uint64_t epoch_ = 0;        // counts changes to the tree and the tuning
};

}  // namespace fairdisk::control
