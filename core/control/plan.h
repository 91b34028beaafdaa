// What the issue path and the planner tell each other, once a period. They share nothing else, so
// they can run on different threads without a lock between them. Both structs are made to be reused:
// once their vectors have grown, filling them allocates nothing.
#pragma once

#include <cstdint>
#include <vector>

#include "core/control/device_traits.h"
#include "core/control/hierarchy.h"

namespace fairdisk::control {

// How the issue thread spent a period, as parts of it. The engine fills this in.
struct HostLoad {
  double running = 0;           // on a core
  double waiting_for_core = 0;  // ready to run, but not running
};

// Requests that met their latency target at the device, and those that missed it.
struct Verdicts {
  std::uint64_t met = 0;
  std::uint64_t missed = 0;
};

// What one disk did in a period.
struct Usage {
  DeviceTime cost;  // of what was issued
  std::size_t most_outstanding = 0;
  Duration busy{};         // with a request waiting or at the device
  bool pressed = false;    // it ran low on budget: it wants all of its share, or more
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
};

// What the device did in a period, and why the first request in line was held.
struct Traffic {
  DeviceTime completed;
  DeviceTime reads_completed;
  DeviceTime dearest;  // the largest cost of one piece
  std::uint64_t slots_completed = 0;
  std::uint64_t pieces_completed = 0;
  Duration latencies{};     // their sum, which over the period is the mean number in flight
  Duration out_of_slots{};  // the paper's request depletion
  Duration out_of_budget{};
  Duration paced{};      // held for a pacer to catch up
  bool stalled = false;  // what is in flight should long have finished
};

struct Report {
  std::uint64_t epoch = 0;
  DeviceTraits device;
  Instant end;
  Duration length{};
  Traffic traffic;
  bool limited = false;  // limits, and not the device, set the throughput
  HostLoad host;
  std::vector<NodeReport> nodes;  // the active ones, parents first

  double part(Duration span) const { return nanoseconds(span) / nanoseconds(length); }
  double rate(DeviceTime cost) const { return cost.count() / nanoseconds(length); }  // in vrate's unit
};

// What the device did over several periods.
struct Throughput {
  Duration length{};
  DeviceTime completed;

  void add(const Report& report) {
    length += report.length;
    completed += report.traffic.completed;
  }
  double rate() const { return length > Duration() ? completed.count() / nanoseconds(length) : 0; }
};

struct Plan {
  static constexpr std::uint64_t kNoEpoch = UINT64_MAX;

  std::uint64_t epoch = kNoEpoch;  // of the report; a plan for a tree that has changed since is dropped
  double vrate = 1;
  bool host_bound = false;  // our own CPU is the bottleneck
  std::vector<Donation> donations;
  double write_surcharge = 1;  // a factor on the price of everything but reads

  std::uint32_t depth = 0;  // the bound on slots in flight

  // A disk that has had the device to itself (kRoot for none). Until another wakes it has this bound
  // instead, and needs no budget.
  NodeId lone = kRoot;
  std::uint32_t lone_depth = 0;

  // Whether large requests are cut into pieces, and a disk whose own are not (kRoot for none).
  bool split = false;
  NodeId spared = kRoot;

  // The clock waits for these disks, as long as the device still works at `pace_floor`.
  std::vector<NodeId> pacers;
  double pace_floor = 0;
  Duration pace_pause{};  // the longest that the others stand still for a pacer that has paused
};

}  // namespace fairdisk::control
