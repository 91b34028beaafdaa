// What others tell the engine, and learn from it, about who may use a disk. See docs/access.md.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/base/holder.h"
#include "core/channel/hello.h"

namespace fairdisk::engine {

struct AccessRules {
  bool read_only = false;
  bool others_read = false;   // while the disk is held
  bool others_write = false;  // likewise

  bool operator==(const AccessRules&) const = default;
};

// A client that wants a connection. One that says that it is the device is believed only while that holds the
// disk.
struct OpenRequest {
  Holder holder;
  channel::Intent intent = channel::Intent::write;
  std::optional<std::uint32_t> token;  // if it carries on from an earlier connection
};

struct Admission {
  Holder holder;
  channel::Writing writing = channel::Writing::granted;
  bool resumed = false;
  std::uint32_t losses = 0;  // the disk's count when the client first came; any other makes its flushes fail

  // For the client to show to a later engine: the lease's epoch in the upper half, and `losses` in the lower.
  std::uint32_t token = 0;
};

enum class DeviceKind : std::uint8_t {
  served,   // the daemon gives it its connections
  on_file,  // a loop device that opens the disk's file, as any client would
};

struct LeaseState {
  std::vector<Holder> holders;  // several only on a shared disk
  bool awaited = false;         // the holder is one from before this engine, and has yet to come back

  bool is_held_by(Holder::Kind kind) const { return std::ranges::count(holders, kind, &Holder::kind) > 0; }
};

}  // namespace fairdisk::engine
