// The real engine on a simulated device, from a seed, in virtual time and on one thread.
//
// A run is a few lives of the daemon on one pool. In each, tenants load their disks while the device
// misbehaves, until the daemon is stopped or killed or the power goes. Then the faults cease, and all must
// come to rest.
//
// To add a kind of command, see Tenant::random_command and DiskModel. To add something that happens to a
// daemon, see Run::keep_changing_pool.
#pragma once

#include <cstdint>

#include "tests/core/engine/simulation/tenant.h"

namespace fairdisk::engine::simulation {

// Returns the trace, and adds to `coverage`. Throws Violation.
std::uint64_t run(std::uint64_t seed, Coverage& coverage);

}  // namespace fairdisk::engine::simulation
