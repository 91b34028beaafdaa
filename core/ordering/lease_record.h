#pragma once

#include <cstdint>

#include "core/base/holder.h"

namespace fairdisk::ordering {

// What the next engine must know of a disk's lease: see engine::Lease. It lies in the LossRecord's file, and
// starts as zeros. Later versions must still read this.
struct LeaseRecord {
  std::uint32_t epoch = 0;   // rises when the lease passes to another holder, or is broken
  std::uint32_t fenced = 0;  // writers from before this epoch may not come back
  std::uint32_t held = 0;    // by how many, when this was last written
  Holder holder;             // the latest
};

}  // namespace fairdisk::ordering
