// Tenants that run alone and then together, for Argon's R-value.
#pragma once

#include <string>
#include <vector>

#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {

inline constexpr Load kLog{.op = Op::write, .size = kib(8), .depth = 1, .streams = 1, .flush_every = 1};
inline constexpr Load kLookup{.depth = 1};
inline constexpr Load kFlood{.depth = 64};
inline constexpr Load kScan{.size = kib(1024), .depth = 4, .streams = 1};
inline constexpr Load kDd{.op = Op::write, .size = kib(1024), .depth = 1, .streams = 1};
inline constexpr Load kCopy{.op = Op::write, .size = kib(1024), .depth = 8, .streams = 1, .flush_every = 8};

inline constexpr Ssd kCachedSsd{.volatile_cache = kib(16384)};

// A disk, or a group if it has no load. They are nodes 1, 2 and so on, and a group comes before its members.
struct Contestant {
  std::uint32_t weight = 100;
  std::optional<Load> load;
  NodeId parent = control::kRoot;
  control::Sla sla;
};

struct Standing {
  double share = 0;  // by weight
  double kept = 0;   // the part of its rate alone
  double use = 0;
  Duration p99{};
  Duration p999{};

  double busy_alone = 0;  // the part of the time in which it has a request, at most; over 1 if it queues them

  double r_value() const { return kept / share; }
};

// With no latency targets, as a user who has set nothing but weights.
Setup untuned(const DeviceSpec& device, double model_scale = 1);

// One for each contestant. "Alone" is without control.
std::vector<Standing> contest(const Setup& setup, const std::vector<Contestant>& contestants,
                              Duration stretch);

struct RandomContest {
  Setup setup;
  std::vector<Contestant> contestants;
  Duration stretch{};
  double least_r = 0;

  // Any device and tree, with tenants that wait, queue and sleep; or only those that each fill the device.
  static RandomContest draw(std::uint64_t seed, bool only_fillers);
  std::string describe(const std::vector<Standing>& standings) const;
};

}  // namespace fairdisk::sim
