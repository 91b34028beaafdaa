#pragma once

#include <cstdint>

namespace fairdisk::nbd {

// Threads in each nbdkit that `serve` starts. A thread waits for one request, so this is the queue depth
// that the engine sees: enough for the usual 32 while others are sending replies.
inline constexpr std::uint32_t kWorkers = 48;

}  // namespace fairdisk::nbd
