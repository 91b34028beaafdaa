// Ceilings on disks and groups: a part of the device's time, and caps on IOPS and bytes.
#pragma once

#include <array>
#include <vector>

#include "core/control/bucket.h"
#include "core/control/disk_queue.h"

namespace fairdisk::control {

class Limits {
 public:
  explicit Limits(const DispatchState& state) : state_(state) {}

  void grow(std::size_t nodes) { buckets_.resize(nodes); }
  void sla_changed(NodeId id, double speed, Instant now);
  void review(double speed, Instant now);  // once a period

  bool any() const { return state_.sla_counts.limits + state_.sla_counts.caps > 0; }

  struct Release {
    Instant at;
    NodeId node = kNobody;  // whose ceiling it is
    bool by_cap = false;    // and not by the limit on time
  };

  // When the request may go. An urgent disk answers to its own limits only, though its groups pay.
  Release release(const Request& request, bool has_backlog, Instant now) const;
  // For when a disk is held: until when, so that several of its requests then go at once. With `for_burst`
  // that is longer, and enough go to fill the device.
  Instant gather(NodeId disk, Release release, bool for_burst, Instant now);
  void issued(const Piece& piece);

 private:
  struct CapBuckets {
    Bucket total;
    std::array<Bucket, 2> directions;

    void set(const Cap& cap, Instant now);
    Instant even_at(bool writes) const { return std::max(total.even_at(), directions[writes].even_at()); }
    void spend(bool writes, double tokens, Instant now, Duration saving);
  };

  struct Buckets {
    Bucket time;
    Instant closed_until;
    bool for_burst = false;
    CapBuckets iops;
    CapBuckets bytes;
  };

  bool is_under_limit(NodeId node) const;  // on time
  void set_speed(NodeId id, double speed, Instant now);

  const DispatchState& state_;
  std::vector<Buckets> buckets_;  // by NodeId
};

}  // namespace fairdisk::control
