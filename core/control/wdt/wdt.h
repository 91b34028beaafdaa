// Weight-based dynamic throttling shares sectors. In each throttling window a disk gets its part of a total
// of credits, which is predicted from recent demand, and keeps some of what it does not use.
// docs/policies.md has the departures from the paper.
#pragma once

#include "core/control/load_bound.h"
#include "core/control/policy.h"
#include "core/control/ranking.h"

namespace fairdisk::control {

// The 80th percentile of the rates that it is given, as if they were normally distributed.
class DemandPredictor {
 public:
  void add(double rate);
  double predict() const;

 private:
  double count_ = 0;
  double sum_ = 0;
  double squares_ = 0;
};

class Wdt final : public Policy {
 public:
  Wdt(DispatchState& state, const DeviceTraits& device);

  void grow(std::size_t nodes) override;
  void reconfigured() override;
  void woke(NodeId disk, Instant now) override;
  void enqueued(const Request& request, Instant now) override;
  void withdrawn(NodeId disk, Instant /*now*/) override { line_up(disk); }
  void resumed(std::span<const NodeId> disks, Instant now) override;
  NodeId choose(Instant now) override;
  Piece issue(NodeId disk, bool out_of_turn, Instant now) override;
  void completed(const Piece& piece, Instant now) override { bound_.completed(piece, now); }
  bool is_owing(NodeId disk) const override { return credit(disk) < 0 && !state_.slots.empty(); }
  void report(Instant now, Report& report) override;
  std::uint32_t depth() const override { return bound_.depth(); }

 private:
  // The paper's container: a disk. Credits are sectors.
  struct Container {
    double credit = 0;   // its budget and residual, less what it has used: B + R - U
    double granted = 0;  // the grants that `credit` includes
    double budget = 0;   // for those that have come since
    double used = 0;     // in this window
    DemandPredictor demand;
    int windows_waiting = 0;  // of this update window, those that ended with its requests waiting
  };

  void end_window(Instant now);
  void predict_total();
  Container& settle(NodeId disk);
  void line_up(NodeId disk);
  void line_up_all();
  double credit(NodeId disk) const {
    const Container& container = containers_[disk];
    return container.credit + (granted_ - container.granted) * container.budget;
  }
  double windows_left(NodeId disk) const { return credit(disk) / containers_[disk].budget; }
  bool is_waiting(NodeId disk) const { return !state_.disks[disk].queue.empty(); }

  DispatchState& state_;
  LoadBound bound_;
  std::vector<Container> containers_;
  Ranking line_;        // the disks that wait, those with the most windows left first
  double granted_ = 0;  // windows, to every disk; each takes them up when it is next looked at
  double total_credit_;
  Instant window_began_;
  int windows_ = 0;  // since the total was predicted
};

}  // namespace fairdisk::control
