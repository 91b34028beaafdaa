#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>

#include "core/base/uuid.h"

namespace fairdisk::fuse {

// A disk, as the mount shows it.
struct File {
  std::string name;
  Uuid uuid;
  std::uint64_t size = 0;
  uid_t owner = 0;
  gid_t group = 0;
  mode_t mode = 0600;
  bool read_only = false;
};

}  // namespace fairdisk::fuse
