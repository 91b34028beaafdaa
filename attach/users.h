// Who is using a block device. Nothing here waits for the IO of any file system.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "attach/mount_table.h"
#include "core/base/fd.h"

namespace fairdisk::attach {

dev_t number_of(const std::filesystem::path& device);

// Those in our own mount namespace.
std::vector<Mount> mounts_of(const std::filesystem::path& device);

// Where the device's node is bound outside /dev, in our own mount namespace. That does not keep it open.
std::vector<Mount> binds_of(const std::filesystem::path& device);

// Empty if something has an exclusive claim: a mount in any namespace, swap, a device mapper.
Fd open_exclusively(const std::filesystem::path& device);

// What keeps the device open without an exclusive claim: "open in process 12 (fio)".
std::optional<std::string> opener_of(const std::filesystem::path& device);

// Block devices that others have made of a disk, and that are mounted or otherwise claimed: nbd-client's, for
// the process that made the connection, and loop devices on a file.
std::optional<std::filesystem::path> claimed_nbd_device_of(pid_t client);
std::optional<std::filesystem::path> claimed_loop_device_on(const std::filesystem::path& file);

}  // namespace fairdisk::attach
