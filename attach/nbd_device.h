// /dev/nbdN: the kernel's NBD client, driven through generic netlink.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

#include "attach/nbd_handshake.h"

namespace fairdisk::attach::nbd_device {

// Whether the kernel has the driver. Asking loads its module.
bool available();

// Gives the connection to a free device. `label` shows in /sys/block/nbdN/backend.
std::filesystem::path create(const NbdConnection& connection, std::uint64_t size, const std::string& label);

// The device's label, for as long as it is connected or open.
std::optional<std::string> identity(const std::filesystem::path& device);

void resize(const std::filesystem::path& device, std::uint64_t size);

// Fails whatever IO is left. The device is free again once nobody has it open.
void release(const std::filesystem::path& device);

}  // namespace fairdisk::attach::nbd_device
