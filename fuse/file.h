#pragma once

#include <cstdint>
#include <string>

#include "core/base/permissions.h"
#include "core/base/uuid.h"

namespace fairdisk::fuse {

inline constexpr const char* kProgram = "fairdisk-fuse";

// A disk, as the mount shows it.
struct File {
  std::string name;
  Uuid uuid;
  std::uint64_t size = 0;
  Permissions permissions;
};

}  // namespace fairdisk::fuse
