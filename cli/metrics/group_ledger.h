#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "core/engine/statistics.h"

namespace fairdisk::cli {

// Statistics give a group the sums of the disks that it has now, and those fall when a disk leaves.
// Prometheus would take that for a restart, and show all that remains as new traffic. The ledger credits a
// group with what its disks have gained from one reading to the next, so its counters only grow.
class GroupLedger {
 public:
  // Replaces each group's `total`. Statistics come in the order in which they were taken.
  void settle(engine::Statistics& stats);

 private:
  std::map<std::uint64_t, engine::Counters> disks_;  // as last seen, by serial; only those that have worked
  std::map<std::string, engine::Counters> groups_;
};

}  // namespace fairdisk::cli
