#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "core/base/uuid.h"
#include "core/engine/engine.h"
#include "core/engine/issue/lease.h"
#include "core/engine/map/append_streams.h"
#include "core/engine/meter.h"
#include "core/engine/scrub/linear_space.h"
#include "core/ordering/flush_queue.h"
#include "core/ordering/write_order.h"

namespace fairdisk::engine {

class ServedMap;

// What an issue thread knows of a disk or a snapshot that it serves.
struct Disk {
  Uuid uuid;
  std::string name;
  std::uint64_t size = 0;

  // A plain disk has only the first. A snapshot that has been dropped has none.
  std::shared_ptr<LinearSpace> linear;
  ServedMap* map = nullptr;
  std::optional<std::size_t> member;  // of that
  AppendStreams streams;              // while it has a map

  control::NodeId node = control::kRoot;
  const std::atomic<bool>* capped = nullptr;  // it, or a group above it, has a cap on IOPS or bytes

  Lease lease;
  ordering::WriteOrder writes;
  ordering::ThreadFlushQueue::DiskState flushes;
  bool paused = false;        // its commands wait while the pool changes
  std::uint64_t begun = 0;    // commands that are past that wait
  std::uint64_t blanked = 0;  // bytes of unscrubbed space that reads were given in this turn of the loop

  std::unique_ptr<Meter> meter;  // from the first connection on, since it is large
  std::uint64_t queued = 0;
  std::uint64_t in_flight = 0;
  std::uint64_t connections = 0;
};

}  // namespace fairdisk::engine
