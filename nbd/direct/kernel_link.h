#pragma once

#include <cstdint>
#include <string>

#include "core/base/fd.h"
#include "core/engine/engine.h"

namespace fairdisk::nbd::direct {

// The other end of a connection that the engine serves, for the kernel's driver, which needs no handshake.
struct KernelLink {
  Fd socket;
  std::uint16_t flags = 0;  // transmission flags
};

KernelLink link_for_kernel(engine::Engine& engine, const Uuid& disk, const std::string& name,
                           const engine::Admission& admission);

}  // namespace fairdisk::nbd::direct
