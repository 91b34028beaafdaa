#pragma once

#include <filesystem>
#include <stop_token>

#include "core/admin/loop.h"
#include "core/admin/strands.h"
#include "core/base/unix_socket.h"
#include "docker/volumes.h"
#include "volume/host_file_systems.h"

namespace fairdisk::docker {

// The volume driver, put together. Destroy it only once the loop has stopped. That cuts short what is under
// way, and leaves volumes mounted for the next daemon.
class Driver {
 public:
  // Volumes are mounted under `directory`. Those that an earlier daemon left there unused are released.
  Driver(admin::Loop& loop, volume::Backend& backend, const std::filesystem::path& socket,
         const std::filesystem::path& directory);
  ~Driver() { stop_.request_stop(); }

  // For `fairdisk stop`: see Mounts::unmount_all.
  void unmount_all() { mounts_.unmount_all(); }

 private:
  std::stop_source stop_;
  volume::HostFileSystems file_systems_{stop_.get_token()};
  Mounts mounts_;
  Volumes volumes_;
  admin::Strands strands_;
  UnixListener listener_;
};

}  // namespace fairdisk::docker
