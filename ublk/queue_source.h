#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#include "core/base/fd.h"
#include "core/engine/source.h"
#include "core/store/ring.h"

namespace fairdisk::ublk {

// Each place in a device's queue has a buffer: 8 MiB in all. That is taken at the start, since a host whose
// memory is all dirty may have none to give for cleaning it.
inline constexpr std::uint16_t kQueueDepth = 64;
inline constexpr std::uint32_t kLargestRequest = 128 * kKiB;

// Serves the one queue of a ublk device on the issue thread's ring. `control` is its /dev/ublkcN.
//
// Once the source is closed, the device's requests wait for the next engine; or they fail, if `cut_off` was
// set.
std::unique_ptr<engine::Source> make_source(store::Ring& ring, Fd control,
                                            std::shared_ptr<const std::atomic<bool>> cut_off);

}  // namespace fairdisk::ublk
