// /dev/nbdN: the kernel's NBD client, driven through generic netlink.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

#include "attach/nbd_handshake.h"

namespace fairdisk::attach {

// A connection for a device, and what the device is to do when that dies.
struct NbdLink {
  NbdConnection connection;
  std::chrono::seconds patience{};  // how long a new request waits for the next link, before it fails
  std::chrono::seconds resend{};    // how old an unanswered request is when it is sent again on that
};

}  // namespace fairdisk::attach

namespace fairdisk::attach::nbd_device {

// Loads the driver, if need be. Returns why that failed, or nothing.
std::optional<std::string> load_driver();

// Gives the connection to a free device. `label` shows in /sys/block/nbdN/backend.
std::filesystem::path create(const NbdLink& link, std::uint64_t size, const std::string& label);

// The device takes the link if its own is dead, and otherwise drops it in silence. Throws Error unless it
// has that label.
void offer(const std::filesystem::path& device, const std::string& label, const NbdLink& link);

// The device's label, for as long as it is connected or open.
std::optional<std::string> identity(const std::filesystem::path& device);

void resize(const std::filesystem::path& device, std::uint64_t size);

// Fails whatever IO is left. The device is free again once nobody has it open.
void release(const std::filesystem::path& device);

}  // namespace fairdisk::attach::nbd_device
