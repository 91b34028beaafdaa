#pragma once

#include <atomic>
#include <boost/intrusive/list_hook.hpp>
#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "core/base/uuid.h"
#include "core/engine/engine.h"
#include "core/engine/issue/lease.h"
#include "core/engine/meter.h"
#include "core/engine/scrub/scrub_map.h"
#include "core/engine/write_order.h"
#include "core/store/extents.h"
#include "core/store/loss_record.h"

namespace fairdisk::engine {

// What an issue thread knows of a disk that it serves.
struct Disk {
  Uuid uuid;
  std::string name;
  std::uint64_t size = 0;
  store::ExtentMap extents;
  control::NodeId node = control::kRoot;
  const std::atomic<bool>* capped =
      nullptr;  // the registry's: it, or a group above it, has a cap on IOPS or bytes

  Lease lease;
  WriteOrder writes;
  ScrubMap scrub;
  std::uint64_t claimed_granules = 0;
  std::uint64_t blanked = 0;  // bytes of unscrubbed space that reads were given in this turn of the loop

  // The Flusher's.
  store::LossRecord::Entry* record = nullptr;
  boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>> unflushed;
  std::uint64_t writing = 0;     // commands that are changing the device
  std::uint64_t written_in = 0;  // the round in which one that needs a flush last ended

  std::unique_ptr<Meter> meter;  // from the first connection on, since it is large
  std::uint64_t queued = 0;
  std::uint64_t in_flight = 0;
  std::uint64_t connections = 0;
  std::uint64_t closing_connections = 0;  // gone, but with IO still to end
};

using Disks = std::map<Uuid, Disk>;

}  // namespace fairdisk::engine
