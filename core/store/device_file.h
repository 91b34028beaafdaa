#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <string>

#include "core/base/fd.h"
#include "core/store/device.h"
#include "core/store/extents.h"

// Opening, locking and creating what a Device stands on.
namespace fairdisk::store {

// Both refuse anything but a regular file or a block device.
Fd open_read_only(const std::filesystem::path& path);
Fd open_exclusively(const std::filesystem::path& path, std::chrono::milliseconds timeout);

// Who has it open exclusively, as in "process 12 (fairdisk)"; empty if nobody can be seen to.
std::string lock_holder(const std::filesystem::path& path);

// Throws if create_file is bound to fail. Writes nothing.
void check_creatable(const std::filesystem::path& path, std::uint64_t size);

// Makes a private, fully allocated file of zeros, which gets its name only when it is complete.
// If another process gets there first, its file stays.
void create_file(const std::filesystem::path& path, std::uint64_t size);

// fallocate(2), carried on after signals. Returns 0 or the error number.
int allocate(int fd, int mode, std::uint64_t offset, std::uint64_t length);
int discard(int fd, std::uint64_t offset, std::uint64_t length);  // the same, for BLKDISCARD

// The first run of granules in `range` that may hold data. Empty if the rest of a file is a hole.
Extent next_data(int fd, Extent range);

// Throws unless the file system of the file, which may be missing, has this much free.
void check_room(const std::filesystem::path& path, std::uint64_t bytes);

// Takes away any leave that others have to a pool's file.
void make_private(const DeviceTraits& device);

}  // namespace fairdisk::store
