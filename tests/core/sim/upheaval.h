// What the tests over many seeds share.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include "tests/core/sim/scenario.h"
#include "tests/core/sim/seeds.h"

namespace fairdisk::sim {

control::PolicyKind policy_of(std::uint64_t seed);

// Does at random all that can happen to a running controller. Guests come and go, with any load. Nodes
// change their weights, parents and SLA. Clients die, and the device stalls, slows down and fails.
class Upheaval {
 public:
  Upheaval(Simulation& simulation, Setup setup, Random& random, bool with_sla = true)
      : simulation_(simulation), setup_(std::move(setup)), random_(random), with_sla_(with_sla) {}

  // A node that was there before. It keeps its loads, and stays.
  void include(NodeId node, NodeId parent, bool is_disk);

  // Checks after each step that the shares add up.
  void run(int steps);

  // They send nothing more. Checks that what they have sent ends in time.
  void let_guests_finish();

  // The guests are gone, the device and the tuning are as at first, and those included have their first
  // parents and no SLA.
  void end();

 private:
  template <typename List>
  auto any(const List& list) {
    return list[random_.below(list.size())];
  }
  bool one_in(std::uint64_t chances) { return random_.below(chances) == 0; }
  NodeId any_node() { return any(groups_.size() > 1 && one_in(2) ? groups_ : disks_); }
  std::uint32_t any_weight();
  Load any_load();
  control::Sla any_sla(bool is_disk);

  void change_tree();
  void change_guests();
  void change_device();
  void add_guest();
  void move(NodeId node, NodeId parent);
  void hang_up(NodeId guest);
  void remove_guest(NodeId guest);
  void check_shares();

  Simulation& simulation_;
  control::Dispatcher& dispatcher_ = simulation_.dispatcher();
  const Setup setup_;
  Random& random_;
  const bool with_sla_;

  std::vector<NodeId> groups_{control::kRoot};
  std::vector<NodeId> disks_;
  std::vector<NodeId> guests_;  // among the disks
  std::map<NodeId, NodeId> parents_;
  std::map<NodeId, NodeId> first_parents_;  // of those included
  bool has_ceilings_ = false;
};

}  // namespace fairdisk::sim
