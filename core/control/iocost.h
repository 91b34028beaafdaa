// IOCost's issue path. A request's price is its cost over the disk's hweight, and it goes when the
// disk has that much budget and the device has a free slot. docs/controller.md has the reasons.
#pragma once

#include <vector>

#include "core/control/account.h"
#include "core/control/policy.h"
#include "core/control/ranking.h"
#include "core/control/runs.h"
#include "core/control/slots.h"
#include "core/control/vtime.h"

namespace fairdisk::control {

class IoCost final : public Policy {
 public:
  IoCost(Tenants& tenants, const DeviceTraits& device);

  // Each request: iocost.cc.
  void woke(NodeId disk, Instant now) override;
  void enqueued(const Request& request, Instant now) override;
  void withdrawn(NodeId disk, Instant now) override;
  void resumed(std::span<const NodeId> disks, Instant now) override;
  void completed(const Piece& piece, Instant now) override;
  NodeId choose(Instant now) override;
  Piece issue(NodeId disk, bool out_of_turn, Instant now) override;
  Instant wake_time() const override { return wake_time_; }

  // Each period: iocost_period.cc.
  void grow(std::size_t nodes) override;
  void reconfigured() override;
  bool is_owing(NodeId disk) const override;
  bool has_had_share(NodeId disk) const override { return is_pressed(accounts_[disk]); }
  void report(Instant now, Report& report) override;
  void apply(const Plan& plan, Instant now) override;
  double vrate() const override { return clock_.vrate(); }
  std::uint32_t depth() const override { return lone_ != kNobody ? lone_depth_ : depth_; }

 private:
  void advance(Instant now);
  VTime pacers_horizon() const;
  Account* first_in_line();
  bool has_slot(const Account& account) const;
  bool find_budget(const Account& account, Instant now);
  NodeId begin_run(Account& account, Instant now);
  NodeId continue_run(Instant now);
  DeviceTime idled(Instant now) const;
  void note_queue(Account& account, const Request& request);
  void charge(Account& account, DeviceTime cost, DeviceTime billed);
  DeviceTime surcharged(const Piece& piece) const {
    return piece.request->op == Op::read ? piece.cost : piece.cost * write_surcharge_;
  }
  void line_up(Account& account);
  Bytes piece_limit(const Account& account) const;
  NodeId hold(Duration Traffic::* reason, Instant until);

  // With nobody to protect, vrate could only cost throughput; unless the user has set a ceiling.
  bool is_throttling() const { return lone_ == kNobody || device_.max_vrate; }

  void set_vrate(double vrate);
  void line_up_all();
  NodeReport close_period(Account& account);

  // Margins of budget. A disk keeps up to a period's worth through a pause, and wakes with half that.
  VTime most_budget() const { return clock_.span(device_.period); }
  VTime waking_budget() const { return most_budget() * 0.5; }
  // While slots are short, the clock stops this far ahead of the line. It also absorbs a late timer.
  VTime lead() const { return most_budget() * 0.15; }
  // A disk with less than this to spare is using its whole share; one with more is behind.
  bool is_pressed(const Account& account) const {
    return clock_.now() - account.finish < most_budget() * 0.25;
  }

  Tenants& tenants_;
  const DeviceTraits& device_;
  Table<Account> accounts_;
  // The disks with waiting requests, by finish. The first is the next to have the budget and to get a slot.
  Ranking line_;
  Runs runs_{device_};

  double write_surcharge_ = 1;
  GlobalVTime clock_;
  Instant advanced_;
  Allowance within_vrate_;
  Allowance below_pace_floor_;
  std::vector<NodeId> pacers_;

  const Slots& slots_ = tenants_.slots;
  std::uint32_t depth_ = 0;
  std::uint32_t lone_depth_ = 0;
  NodeId lone_ = kNobody;
  bool woke_since_report_ = false;
  bool split_ = false;
  NodeId spared_ = kRoot;

  Traffic traffic_;
  Duration Traffic::* held_for_ = nullptr;
  Instant wake_time_ = kNever;
  Instant last_progress_;
};

}  // namespace fairdisk::control
