#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/sim/devices.h"

namespace fairdisk::sim {

// What one disk's tenant saw during a stretch of a simulation.
struct DiskOutcome {
  std::vector<Duration> latencies;  // of each answer, in ascending order
  double iops = 0;
  Bytes read;
  Bytes written;
  double use = 0;            // the part of the stretch that the device worked for it
  double completed_use = 0;  // the same, counting a piece when it ends and not when it is sent
  std::uint64_t pieces = 0;  // sent to the device

  // Duration::max() if there was no answer.
  Duration percentile(double percent) const {
    if (latencies.empty()) return Duration::max();
    const double rank = std::ceil(static_cast<double>(latencies.size()) * percent / 100);
    return latencies[std::clamp<std::size_t>(static_cast<std::size_t>(rank), 1, latencies.size()) - 1];
  }
};

struct Outcome {
  std::vector<DiskOutcome> disks;  // by NodeId
  double use = 0;                  // of all disks together
  double vrate = 0;                // the mean
  std::uint64_t timer_wakeups = 0;

  const DiskOutcome& operator[](control::NodeId disk) const { return disks[disk]; }
};

}  // namespace fairdisk::sim
