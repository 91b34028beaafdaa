#pragma once

#include <cstdint>

#include "core/base/fd.h"

namespace fairdisk::fuse {

// The daemon's side of a file system that a DeviceSource serves. It has no mount point, so it is in no
// namespace, and it ends when its file is closed and `root` too. None of this waits for the source.
struct DeviceMount {
  static DeviceMount create();  // takes root

  Fd connection;
  Fd root;
};

// Has the kernel send again what an earlier engine took from the connection and did not answer. Linux 6.9
// can.
void resend_requests(int connection);

// The kernel cuts asynchronous reads off at the size that it last heard of.
void announce_size(int connection, std::uint64_t size);

}  // namespace fairdisk::fuse
