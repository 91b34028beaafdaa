// What the issue path and the planner tell each other, once a period. They share nothing else, so
// they can run on different threads without a lock between them. Both structs are made to be reused:
// once their vectors have grown, filling them allocates nothing.
#pragma once

#include <cstdint>
#include <vector>

#include "core/control/device_traits.h"
#include "core/control/hierarchy.h"

namespace fairdisk::control {

// Requests that met their latency target at the device, and those that missed it.
struct Verdicts {
  std::uint64_t met = 0;
  std::uint64_t missed = 0;
};

// What one disk did in a period.
struct Usage {
  DeviceTime cost;  // of what was issued
  std::size_t most_outstanding = 0;
  bool pressed = false;    // it ran low on budget
  bool has_small = false;  // some request was no larger than a piece
  Verdicts reads;
  Verdicts writes;
};

struct NodeReport {
  static constexpr std::uint32_t kTop = UINT32_MAX;

  NodeId id = kRoot;
  std::uint32_t parent = kTop;  // an earlier index in Report::nodes
  double weight = 0;
  Share due;
  Usage usage;  // empty for a group
  bool is_disk = true;
  bool wants_more = false;
  bool sleeps_through_turns = false;  // it is asleep, and its next read will not wait for another disk's turn
};

struct Report {
  std::uint64_t epoch = 0;
  DeviceTraits device;
  Instant end;
  Duration length{};
  double speed = 1;  // the device's, as a multiple of its model's
  std::uint64_t slots_completed = 0;
  bool stalled = false;           // what is in flight should long have finished
  std::vector<NodeReport> nodes;  // the active ones, parents first

  double part(Duration span) const { return nanoseconds(span) / nanoseconds(length); }
  double rate(DeviceTime cost) const { return cost.count() / nanoseconds(length); }  // in vrate's unit
};

// What the device did in some stretches of time.
struct Throughput {
  Duration length{};
  DeviceTime completed;

  double rate() const { return length > Duration() ? completed.count() / nanoseconds(length) : 0; }
};

// Whether large requests are cut into pieces, and a disk whose own are not.
struct Splitting {
  bool wanted = false;
  NodeId spared = kRoot;

  bool applies_to(NodeId disk) const { return wanted && disk != spared; }
};

struct Plan {
  static constexpr std::uint64_t kNoEpoch = UINT64_MAX;

  std::uint64_t epoch = kNoEpoch;  // of the report; a plan for a tree that has changed since is dropped
  double vrate = 1;
  bool throttling = false;  // vrate is a ceiling; otherwise only the slots bound the rate of issue
  std::vector<Donation> donations;

  // A disk that has had the device to itself, or kRoot.
  NodeId lone = kRoot;
  // A bound on slots that would hurt nobody, for as long as no other disk wakes.
  std::uint32_t harmless_depth = 0;

  Splitting between_turns;
  Splitting in_turns;
};

}  // namespace fairdisk::control
