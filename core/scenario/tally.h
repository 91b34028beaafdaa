#pragma once

#include "core/scenario/run.h"
#include "core/sim/outcome.h"

namespace fairdisk::scenario {

inline double seconds(Duration span) { return std::chrono::duration<double>(span).count(); }

// Adds up a simulation's outcomes into one stretch.
class Tally {
 public:
  // `ids` are those of the config's disks, in their order.
  Tally(const config::Config& config, const std::vector<control::NodeId>& ids, Duration start)
      : config_(config), ids_(ids), start_(start), end_(start), disks_(ids.size()) {}

  void add(const sim::Outcome& outcome, Duration length);
  Stretch take();  // the next one starts where this ends

 private:
  void add_to_groups(const Figures& disk, std::string_view group, Stretch& stretch) const;

  const config::Config& config_;
  const std::vector<control::NodeId>& ids_;
  Duration start_;
  Duration end_;

  // `use` and vrate are multiplied by seconds.
  std::vector<sim::DiskOutcome> disks_;
  double vrate_ = 0;
};

}  // namespace fairdisk::scenario
