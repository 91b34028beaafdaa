// Insulation, after Argon (Wachs et al., FAST 2007): a disk with a share s gets at least s of what it would
// get alone. Budgets cannot give that to a tenant that waits for each request. It uses little of the device,
// and loses its time behind others' requests.
//
// A disk's progress is the time that its finished work would have taken it alone, and its lag is how far
// that is behind its share of the wall clock. The more it lags, the fewer slots the others may use. At a lag
// of one quantum that is none, and the disk has a turn: the others wait, also while it thinks, until it has
// caught up. In a turn the progress is the time itself, so no error in an estimate can give a disk turns for
// more than its share of the time.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/control/argon/solo_rate.h"
#include "core/control/argon/write_cache.h"
#include "core/control/device_traits.h"
#include "core/control/disk_queue.h"

namespace fairdisk::control {

class Turns {
 public:
  Turns(DispatchState& state, const DeviceTraits& device) : state_(state), device_(device) {}

  void grow(std::size_t nodes);

  // Whose turn it is, or kNobody.
  NodeId holder() const { return holder_; }
  // The holder, or else the disk with the most lag and share, or kNobody. It may use the slots that others
  // may not.
  NodeId favoured() const { return favoured_; }
  // Between turns, the part of the slots that a disk may fill together with all but the favoured one.
  double room_for(NodeId disk) const;

  // Whether the disk's first request may go at all.
  bool admits(NodeId disk) const;
  // Whether the disk mostly sleeps, or would if it were alone. Its requests then go in others' turns too.
  bool passes_turns(NodeId disk, Op op) const;
  // Whether its writes have lately delayed a busy disk's flush. It then writes only in its own turns, in one
  // burst.
  bool is_confined(NodeId disk) const { return accounts_[disk].confined; }

  // About how long a turn lasts at least, and the longest pause that it is kept through.
  Duration quantum() const { return Duration(static_cast<Duration::rep>(quantum_)); }
  Duration longest() const;

  // Begins and ends turns. Returns true if admits() may have changed for any disk.
  bool review(Instant now) { return now >= review_time_ && review_all(now); }
  Instant wake_time() const { return holder_ != kNobody || any_confined_ ? review_time_ : kNever; }
  void review_soon() { review_time_ = {}; }

  void set_ceiling(double rate) { ceiling_ = rate; }  // on the rate of issue, where vrate is one

  void woke(NodeId disk, Instant now);
  void held(NodeId disk);  // by a limit or a debt, which no turn can make up for
  void issued(Piece& piece);
  void completed(const Piece& piece, Instant now);

 private:
  // Times are in nanoseconds.
  struct Account {
    double lag = 0;
    SoloRate solo;
    DeviceTime overlapped;  // work that it finished outside its turns, since the last review
    double unmeasured = 0;  // its share of the time since its last turn
    std::uint32_t last_turn = 0;
    bool sleeps_alone = false;
    bool held = false;
    double flush_alone = 0;     // what its last flush took that covered nobody else's writes
    std::uint32_t flushes = 0;  // at the device, with its durable writes

    NodeId delayed = kNobody;  // whose flush its writes last held up
    Instant confined_until;
    bool confined = false;

    Instant reviewed;
  };

  // turns.cc: who has the device.
  bool review_all(Instant now);
  void settle(NodeId disk, Instant now);
  void share_shortfall();
  bool may_claim(NodeId disk) const;
  NodeId next_holder(Instant now) const;
  bool is_over(NodeId rival, Instant now) const;
  bool is_due_for_measuring(const Account& account) const;
  void hand_to(NodeId disk, Instant now);

  // turns_accounting.cc: whose time it was.
  void change_owner(Instant now);
  void end_sample(Instant now);
  void count_owners_time(Instant now);
  void refund_owner(double time, Instant now);
  void charge_flush(const Piece& flush, Instant now);
  double time_alone(const Account& account, DeviceTime work) const;
  double full_rate() const { return std::min(state_.capacity.speed(), ceiling_); }
  bool fills_device(double solo_rate) const;
  bool has_sent_burst() const;

  DispatchState& state_;
  const DeviceTraits& device_;
  Table<Account> accounts_;
  WriteCache cache_;
  double ceiling_ = HUGE_VAL;
  double quantum_ = 0;
  Instant review_time_;
  bool any_confined_ = false;

  NodeId favoured_ = kNobody;
  NodeId holder_ = kNobody;
  std::uint32_t turn_ = 0;
  Instant handed_over_;
  Instant measured_;             // when the last turn for measuring began
  double burst_ = 0;             // what the holder has written since and not flushed, as its time alone
  std::uint32_t leftovers_ = 0;  // pieces that were at the device then, and still are

  // The device's time is the owner's. A holder becomes that when the leftovers have ended.
  NodeId owner_ = kNobody;
  Instant undisturbed_since_;  // by others' writes at the device
  Instant counted_until_;
  double owned_for_ = 0;  // less what others have taken of it
  DeviceTime owners_work_;
  Duration owners_sleep_{};  // its Demand::slept, at `counted_until_`
  double owner_sleeps_ = 0;  // of about the last quantum
};

}  // namespace fairdisk::control
