// /dev/ublkbN: the kernel's own way to serve a block device from user space, driven through
// /dev/ublk-control.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "attach/device.h"
#include "core/base/fd.h"

namespace fairdisk::attach::ublk_device {

// Loads the driver, if need be. Returns why this host has none that will do, or nothing.
std::optional<std::string> load_driver();

// Why its devices cannot grow, or nothing.
std::optional<std::string> cannot_grow();

const Driver& driver();

struct Shape {
  std::uint64_t size = 0;
  bool read_only = false;
  std::uint16_t queue_depth = 0;
  std::uint32_t largest_request = 0;
};

// Is given a device's /dev/ublkcN, and has one of this process's threads fetch its requests.
using Serve = std::function<void(Fd control)>;

Device create(const Shape& shape, const Tag& tag, const Serve& serve);

// For a device whose last server has ended. The kernel sends again what that one had not answered. False
// while it has yet to clear up after that one.
bool try_to_recover(const Device& device, const Serve& serve);

// Removes those with a tag that starts so which never became block devices, as their maker was killed.
void remove_unfinished(std::string_view tag_prefix);

// This waits for the device's server, and so is for a helper process.
void remove(const std::filesystem::path& device);

}  // namespace fairdisk::attach::ublk_device
