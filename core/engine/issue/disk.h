#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>

#include "core/base/uuid.h"
#include "core/engine/engine.h"
#include "core/engine/issue/lease.h"
#include "core/engine/meter.h"
#include "core/engine/scrub/scrub_map.h"
#include "core/ordering/flush_queue.h"
#include "core/ordering/write_order.h"
#include "core/store/extents.h"

namespace fairdisk::engine {

// What an issue thread knows of a disk that it serves.
struct Disk {
  Uuid uuid;
  std::string name;
  std::uint64_t size = 0;
  store::ExtentMap extents;
  control::NodeId node = control::kRoot;
  const std::atomic<bool>* capped = nullptr;  // it, or a group above it, has a cap on IOPS or bytes

  Lease lease;
  ordering::WriteOrder writes;
  ordering::ThreadFlushQueue::DiskState flushes;
  ScrubMap scrub;
  std::uint64_t blanked = 0;  // bytes of unscrubbed space that reads were given in this turn of the loop

  std::unique_ptr<Meter> meter;  // from the first connection on, since it is large
  std::uint64_t queued = 0;
  std::uint64_t in_flight = 0;
  std::uint64_t connections = 0;
};

}  // namespace fairdisk::engine
