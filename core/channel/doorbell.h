#pragma once

#include <atomic>
#include <cstdint>

namespace fairdisk::channel {

// Wakes the other end of the socket if it has asked for that through `armed`. Never blocks.
void ring_if_armed(std::atomic<std::uint32_t>& armed, int socket);

// Call when the socket is readable: reads the doorbells. False if the other end has gone.
bool drain_doorbells(int socket);

}  // namespace fairdisk::channel
