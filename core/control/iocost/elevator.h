// On a hard disk the order of requests decides what they cost. This keeps each disk's streams in order, and
// charges a disk for the seeks that its price does not hold. Turns keep different disks' streams apart.
#pragma once

#include "core/control/device_traits.h"
#include "core/control/iocost/account.h"

namespace fairdisk::control {

class Elevator {
 public:
  explicit Elevator(const DeviceTraits& device) : device_(device) {}

  // Brings the request that should go next to the front of the disk's queue. A stream goes on for
  // `longest_run` before the disk's older requests have their turn. Returns when that request may go.
  Instant sort(Account& account, Duration longest_run) const;

  // Returns what the piece costs beyond its price.
  DeviceTime issued(Account& account, const Piece& piece);

 private:
  const DeviceTraits& device_;
  NodeId under_head_ = kRoot;
};

}  // namespace fairdisk::control
