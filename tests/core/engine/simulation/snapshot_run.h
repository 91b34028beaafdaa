#pragma once

#include <cstdint>

#include "tests/core/engine/simulation/tenant.h"

namespace fairdisk::engine::simulation {

// Like run(), but disks are snapshotted, cloned, reverted, grown and removed meanwhile, in a pool that fills
// up. At the end all but the first disks are removed, and the pool must have its space back.
std::uint64_t run_with_snapshots(std::uint64_t seed, Coverage& coverage);

}  // namespace fairdisk::engine::simulation
