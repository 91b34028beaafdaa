// IOCost's issue path. A request's price is its cost over the disk's hweight, and it goes when the
// disk has that much budget and the device has a free slot. docs/controller.md has the reasons.
#pragma once

#include "core/control/argon/turns.h"
#include "core/control/depth.h"
#include "core/control/iocost/account.h"
#include "core/control/iocost/elevator.h"
#include "core/control/iocost/vtime.h"
#include "core/control/policy.h"
#include "core/control/ranking.h"

namespace fairdisk::control {

class IoCost final : public Policy {
 public:
  IoCost(DispatchState& state, const DeviceTraits& device) : state_(state), device_(device) {}

  // Each request: iocost.cc.
  void woke(NodeId disk, Instant now) override;
  void enqueued(const Request& request, Instant now) override;
  void withdrawn(NodeId disk, Instant now) override;
  void resumed(std::span<const NodeId> disks, Instant now) override;
  void completed(const Piece& piece, Instant now) override;
  NodeId choose(Instant now) override;
  Piece issue(NodeId disk, bool out_of_turn, Instant now) override;
  Instant wake_time() const override { return std::min(ready_time_, turns_.wake_time()); }
  NodeId holder() const override { return turns_.holder(); }
  Duration longest_turn() const override { return turns_.longest(); }

  // Each period: iocost_period.cc.
  void grow(std::size_t nodes) override;
  void reconfigured() override;
  bool is_owing(NodeId disk) const override;
  bool has_had_share(NodeId disk) const override {
    return !line_.contains(disk) || is_pressed(accounts_[disk]);
  }
  void report(Instant now, Report& report) override;
  void apply(const Plan& plan, Instant now) override;
  double vrate() const override { return clock_.vrate(); }
  std::uint32_t depth() const override { return std::max(harmless_depth_, search_.depth()); }

 private:
  void advance(Instant now);
  void review_turns(Instant now);
  Account* first_in_line();
  bool may_exceed_depth(NodeId disk) const;
  bool has_slot(const Account& account) const;
  bool must_yield(const Account& account) const;
  bool find_budget(const Account& account, Instant now);
  void note_queue(Account& account, const Request& request);
  void charge(Account& account, DeviceTime cost);
  void line_up(Account& account);
  Bytes piece_limit(const Account& account) const;

  void set_vrate(double vrate);
  void line_up_all();
  NodeReport close_period(Account& account);

  // Margins of budget. A disk keeps up to a period's worth through a pause, and wakes with half that.
  VTime most_budget() const { return clock_.span(device_.period); }
  VTime waking_budget() const { return most_budget() * 0.5; }
  // While slots are short, the clock stops this far ahead of the line. It also absorbs a late timer.
  VTime lead() const { return most_budget() * kLead; }
  // A disk with less than this to spare is using its whole share; one with more is behind.
  bool is_pressed(const Account& account) const {
    return clock_.now() - account.finish < most_budget() * kLowBudget;
  }
  static constexpr double kLead = 0.15;
  static constexpr double kLowBudget = 0.25;

  DispatchState& state_;
  const DeviceTraits& device_;
  const Slots& slots_ = state_.slots;
  Table<Account> accounts_;
  // The disks whose waiting requests the turns admit, by finish. The first is the next to have the budget and
  // to get a slot.
  Ranking line_;
  Turns turns_{state_, device_};
  Elevator elevator_{device_};
  DepthSearch search_{slots_};

  GlobalVTime clock_;
  Instant advanced_;
  VTime spent_in_turn_;  // the clock when the turn began, and the prices that its holder has paid since
  Allowance within_vrate_;
  bool throttling_ = false;
  Instant ready_time_ = kNever;  // when the first in line may go, if it waits for a time

  NodeId lone_ = kNobody;
  std::uint32_t harmless_depth_ = 0;
  bool yielded_ = false;  // a slot was left free for a disk that lags, since the last completion
  bool woke_since_report_ = false;
  Splitting between_turns_;
  Splitting in_turns_;

  std::uint64_t slots_completed_ = 0;  // in this period
  Instant last_progress_;
};

}  // namespace fairdisk::control
