// /dev/nbdN: the kernel's NBD client, driven through generic netlink.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

#include "attach/device.h"
#include "core/base/fd.h"

namespace fairdisk::attach {

// A connection for a device, and what the device is to do when that dies.
struct NbdLink {
  Fd socket;                       // ready for requests
  std::uint16_t flags = 0;         // the server's transmission flags
  std::chrono::seconds timeout{};  // how long a new request waits for the next link, before it fails
};

}  // namespace fairdisk::attach

namespace fairdisk::attach::nbd_device {

// Loads the driver, if need be. Returns why that failed, or nothing.
std::optional<std::string> load_driver();

const Driver& driver();

// Gives the connection to a free device.
Device create(const NbdLink& link, std::uint64_t size, const Tag& tag);

// The device takes the link if its own is dead, and otherwise drops it in silence. Throws Error if it has
// gone.
void offer(const Device& device, const NbdLink& link);

}  // namespace fairdisk::attach::nbd_device
