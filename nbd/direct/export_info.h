#pragma once

#include <cstdint>

#include "nbd/direct/wire.h"

namespace fairdisk::nbd::direct {

// What a client is told in the handshake. It holds for as long as the connection lasts.
struct ExportInfo {
  std::uint64_t size = 0;
  bool writable = false;
  bool structured = false;      // replies to reads
  bool has_allocation = false;  // the client may ask for block status

  wire::Export on_the_wire() const;

  // 0 if the request may go to the engine, and otherwise the errno for its reply.
  int refusal(const wire::Request& request) const;
};

}  // namespace fairdisk::nbd::direct
