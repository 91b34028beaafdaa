// What the engine tells about its work.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/base/uuid.h"
#include "core/control/request.h"
#include "core/control/sla.h"
#include "core/control/throttle_reason.h"
#include "core/engine/admission.h"
#include "core/engine/histogram.h"

namespace fairdisk::engine {

inline double seconds(control::Duration span) { return std::chrono::duration<double>(span).count(); }
inline double seconds(control::DeviceTime cost) { return seconds(control::to_duration(cost)); }

struct Traffic {
  std::uint64_t requests = 0;
  std::uint64_t bytes = 0;
};

// Counters only grow, so an earlier reading can be subtracted from a later one.
struct Counters {
  std::array<Traffic, 5> by_op{};  // requests that succeeded; see traffic()
  std::uint64_t errors = 0;        // requests that were refused or failed
  control::DeviceTime charged;     // by the cost model, with read-modify-writes and zeroing on demand
  control::Duration waited{};      // from arrival to first issue, summed over requests

  // From arrival to answer, of the requests that succeeded. Trims and zeroes are in none of them.
  Histogram read_latency;
  Histogram write_latency;
  Histogram flush_latency;

  Traffic& traffic(control::Op op) { return by_op[static_cast<std::size_t>(op)]; }
  const Traffic& traffic(control::Op op) const { return by_op[static_cast<std::size_t>(op)]; }
  void count_success(control::Op op, std::uint64_t bytes, control::Duration latency);
  std::uint64_t requests() const;  // of all kinds, that succeeded
  bool empty() const { return requests() == 0 && errors == 0 && charged == control::DeviceTime(); }

  Counters& operator+=(const Counters& other);
  Counters& operator-=(const Counters& earlier);
};

// For how long a disk has had requests waiting, by cause. It is sampled once a period.
class Throttling {
 public:
  control::Duration& operator[](control::ThrottleReason reason) {
    return times_[static_cast<std::size_t>(reason)];
  }
  control::Duration operator[](control::ThrottleReason reason) const {
    return times_[static_cast<std::size_t>(reason)];
  }

  // The main cause, unless the disk has hardly waited in the `span` that this covers.
  std::optional<control::ThrottleReason> cause(control::Duration span) const;

  Throttling& operator-=(const Throttling& earlier);

  // For how long other disks have kept it waiting, here or at the device.
  control::Duration by_others{};

 private:
  std::array<control::Duration, control::kThrottleReasons.size()> times_{};
};

// A disk, or a group with the sums of all the disks below it.
struct NodeStatistics {
  std::string name;
  std::string parent;  // a group's name; empty at the top
  std::uint32_t weight = 0;
  control::Share share_due;   // by weight, among those that are active; 0 while idle
  control::Share share_now;   // after donation
  control::Share share_used;  // lately, of the device's time at its present speed

  control::Sla sla;
  control::Share reserve;    // its own, or else the sum of its children's
  control::DeviceTime debt;  // for urgent requests; a group has that of its disks

  Counters total;   // since the engine began to serve the disk
  Counters recent;  // over the last Statistics::recent_span

  std::uint64_t queued = 0;     // requests that have arrived and wait for their first issue
  std::uint64_t in_flight = 0;  // requests that have been issued and not yet answered
  std::uint64_t connections = 0;
  std::uint64_t unscrubbed_bytes = 0;
};

struct DiskStatistics : NodeStatistics {
  Uuid uuid;
  std::uint64_t serial = 0;  // new each time that the engine begins to serve a disk
  bool is_snapshot = false;
  std::uint64_t size = 0;
  AccessRules rules;
  Throttling throttled;                                 // as `total`
  std::optional<control::ThrottleReason> throttled_by;  // lately
  control::Duration recent_by_others{};
};

// Of a disk or a snapshot that has a map. The bytes are unknown for a moment after a start, and exact once it
// is no longer `reclaiming`.
struct SpaceStatistics {
  std::optional<std::uint64_t> used_bytes;
  std::optional<std::uint64_t> exclusive_bytes;  // of those, what it does not share
  bool reclaiming = false;
  std::string problem;  // with its map
};

// Of the device, since the start.
struct Faults {
  std::uint64_t errors = 0;           // of what the engine has asked of it, for clients or to scrub
  std::uint64_t failed_flushes = 0;   // also those of metadata, and durable writes
  std::uint64_t short_transfers = 0;  // which were continued
  std::uint64_t stalls = 0;           // one that several issue threads wait out counts once
};

struct Statistics {
  control::Duration uptime{};
  control::Duration recent_span{};  // the last two to four seconds, or the uptime; never zero
  double vrate = 1;                 // 1.0 is the model's speed
  double speed = 1;                 // the device's, as a multiple of its model's
  std::uint32_t depth = 0;          // the bound on slots in flight; 0 if there is none
  control::Share load;              // the sum of the disks' share_used
  Faults faults;
  bool stalled = false;  // at this moment

  std::vector<NodeStatistics> groups;     // by name
  std::vector<DiskStatistics> disks;      // by name
  std::vector<DiskStatistics> snapshots;  // likewise
  std::map<Uuid, SpaceStatistics> space;

  NodeStatistics* parent_of(const NodeStatistics& node);  // null at the top
};

// Finishes statistics that the issue threads have described, on any thread: sorts the disks, adds each to
// the groups above it, and works out the shares used.
void sum_up(Statistics& stats);

}  // namespace fairdisk::engine
