// FAIRIO shares disk time as it is observed, and so needs no cost model. Each cycle is allotted by weight
// and by how far each disk has strayed from its due in the window of observation. A disk's allotment, over
// the time that its requests have lately taken, is its credits. docs/policies.md has the departures from
// the paper.
#pragma once

#include "core/control/fairio/disk_time.h"
#include "core/control/load_bound.h"
#include "core/control/policy.h"
#include "core/control/ranking.h"

namespace fairdisk::control {

class FairIo final : public Policy {
 public:
  FairIo(DispatchState& state, const DeviceTraits& device) : state_(state), bound_(state.slots, device) {}

  void grow(std::size_t nodes) override;
  void reconfigured() override { bound_.reconfigured(); }
  void woke(NodeId disk, Instant now) override;
  void enqueued(const Request& request, Instant now) override;
  void withdrawn(NodeId disk, Instant now) override;
  void resumed(std::span<const NodeId> disks, Instant now) override;
  NodeId choose(Instant now) override;
  Piece issue(NodeId disk, bool out_of_turn, Instant now) override;
  void completed(const Piece& piece, Instant now) override;
  bool is_owing(NodeId disk) const override;
  void report(Instant now, Report& report) override;
  std::uint32_t depth() const override { return bound_.depth(); }

 private:
  // The paper's request class: a disk. Times are nanoseconds of observed disk time.
  struct Class {
    double deviation = 0;  // what it had beyond its due in the window; negative if it is under-served
    double time_per_request = 0;
    int samples = 0;
    Duration sampled{};  // DiskTime::of at its last completion

    // Of this cycle.
    double due = 0;  // a part of the device
    double share = 0;
    double credits = 0;
    double issued = 0;
    double out_of_turn = 0;
    Duration had{};  // DiskTime::of at the start
    Duration waited{};
    Instant waiting_since = kNever;

    // Cycles mean nothing to disks that a limit holds, so their places among each other are carried over.
    bool held = false;
    double carried = 0;  // in cycles
  };

  NodeId first_with_credit();
  NodeId least_served();
  bool has_credit(NodeId id) const;
  double service(NodeId id) const;
  void rank(NodeId id);
  void begin_cycle(Instant now);
  void audit(Instant now);
  void allot();
  void note_queue(NodeId disk, Instant now);
  double utilized(NodeId disk) const { return nanoseconds(time_.of(disk) - classes_[disk].had); }

  DispatchState& state_;
  LoadBound bound_;
  DiskTime time_;
  std::vector<Class> classes_;
  std::vector<NodeId> members_;     // the disks of this cycle
  std::vector<NodeId> contenders_;  // scratch for audit()
  Ranking by_credit_;               // the members that wait and have credit, by how far they are through it
  Ranking by_service_;              // all members that wait
  Instant began_;
  std::uint64_t generation_ = 0;  // of the tree that the cycle was allotted by
  bool credit_spent_ = false;     // in this cycle
  std::size_t issued_ = 0;        // likewise
};

}  // namespace fairdisk::control
