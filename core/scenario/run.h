#pragma once

#include "core/scenario/scenario.h"

namespace fairdisk::scenario {

// From a request's sending to its answer.
struct Latencies {
  Duration p50{};
  Duration p90{};
  Duration p99{};
  Duration max{};
};

// What a disk got, or the disks of a group together.
struct Figures {
  std::string name;
  double share = 0;  // of the device's time, from 0 to 1
  double iops = 0;
  double read_bps = 0;
  double write_bps = 0;
  std::optional<Latencies> latency;  // for a disk that had an answer
};

struct Stretch {
  Duration start{};
  Duration end{};
  std::string cause;  // of a phase: what happened at its start
  double vrate = 0;   // the mean
  Figures total;
  std::vector<Figures> groups;  // these two in the scenario's order
  std::vector<Figures> disks;
};

struct Result {
  std::vector<Stretch>
      phases;  // from the warm-up's end, cut wherever a load starts or stops or an event falls
  std::vector<Stretch> samples;  // short ones, from start to end
};

// About half a minute's work, and 160 MB of latencies. A large request counts once for each 64 KiB.
inline constexpr std::uint64_t kMostRequests = 20'000'000;

// The same scenario gives the same result. One that takes over `most_requests` is a UsageError.
Result run(const Scenario& scenario, std::uint64_t most_requests = kMostRequests);

}  // namespace fairdisk::scenario
