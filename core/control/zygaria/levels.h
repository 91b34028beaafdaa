// Once a period, turns reserves, limits and debts into the weights that the policy sees. Every policy
// shares by weight, so each then gives every disk its water level without knowing of any of them.
#pragma once

#include <vector>

#include "core/control/iocost/debt.h"
#include "core/control/zygaria/reserves.h"
#include "core/control/zygaria/water_level.h"

namespace fairdisk::control {

class Levels {
 public:
  Levels(DispatchState& state, const Reserves& reserves, Debts& debts)
      : state_(state), reserves_(reserves), debts_(debts) {}

  void grow(std::size_t nodes);
  void reconfigured();
  bool has_left_weights_bent() const { return bent_ && !any(); }
  void completed(const Piece& piece) {
    if (!any()) return;
    Record& record = records_[piece.request->disk];
    record.used += piece.cost;
    record.waited += piece.issued - piece.request->arrived;
  }
  void held(NodeId disk, bool by_cap) { (by_cap ? records_[disk].capped : records_[disk].held) = true; }

  // Returns true if disks that wait for a debt should be looked at again.
  bool review(double speed, Duration period, Instant now);

 private:
  struct Record {
    DeviceTime used;    // in this period
    Duration waited{};  // by the pieces that completed in it, before they were issued
    bool held = false;
    bool capped = false;
    std::uint32_t index = 0;  // among the active nodes
  };
  struct Entry {
    double used = 0;
    bool hungry = false;
    bool content = false;  // more weight would get it nothing
    bool paced = false;    // it, or a group above it, is repaying a debt
    bool flooded = false;  // it pays for an urgent disk that is hungry
    double value = 0;      // what its weight is to be proportional to
    double childrens_value = 0;
    double childrens_weight = 0;
    std::uint32_t disks = 0;  // active ones, at or below it
    std::uint32_t hungry_disks = 0;
  };

  bool any() const {
    return state_.sla_counts.reserves + state_.sla_counts.limits + state_.sla_counts.urgent > 0;
  }
  void survey(double speed, Duration period, Instant now);
  void weigh(Instant now);
  double value_of(NodeId disk, std::size_t index) const;
  bool review_debts(double speed, Instant now);

  DispatchState& state_;
  const Reserves& reserves_;
  Debts& debts_;
  std::vector<Record> records_;  // by NodeId
  bool bent_ = false;
  bool has_line_ = false;  // in the last period, requests waited for the policy

  // By index. Entries end with one for the root.
  std::vector<WaterLevelNode> wanted_;  // with what each disk wants as a ceiling
  std::vector<WaterLevelNode> owed_;    // with what each sleeper uses as a ceiling
  std::vector<WaterLevelNode> due_;     // as if all wanted everything
  std::vector<Entry> entries_;
  std::vector<double> weights_;
};

}  // namespace fairdisk::control
