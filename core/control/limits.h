// Ceilings on disks and groups: a part of the device's time, and caps on IOPS and bytes.
#pragma once

#include <array>
#include <vector>

#include "core/control/bucket.h"
#include "core/control/disk.h"

namespace fairdisk::control {

class Limits {
 public:
  explicit Limits(const Tenants& tenants) : tenants_(tenants) {}

  void grow(std::size_t nodes) { buckets_.resize(nodes); }
  void terms_changed(NodeId id, double speed, Instant now);
  void review(double speed, Instant now);  // once a period

  bool any() const { return tenants_.census.limits + tenants_.census.caps > 0; }

  struct Release {
    Instant at;
    bool by_cap = false;  // and not by the limit on time
  };

  // When the request may go. An urgent disk answers to its own limits only, though its groups pay.
  // With `in_bursts`, a limit on time holds for longer and then lets more go at once.
  Release release(const Request& request, bool in_bursts, Instant now) const;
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
    CapBuckets iops;
    CapBuckets bytes;
  };

  void set_speed(NodeId id, double speed, Instant now);

  const Tenants& tenants_;
  std::vector<Buckets> buckets_;  // by NodeId
};

}  // namespace fairdisk::control
