#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/store/device.h"
#include "core/store/label.h"

// Reading a pool as far as it can be read, for rescue.
namespace fairdisk::store {

// Bytes of a disk that lie together on the device, and are all in one state.
struct Piece {
  enum class State : std::uint8_t {
    kData,     // the device holds them
    kZeros,    // unscrubbed or a hole: the device holds something else, or nothing
    kUnknown,  // one of those two, but the zero map cannot be read
    kLost,     // past the end of a device that has shrunk, or in a part of a map that is damaged
  };

  std::uint64_t offset = 0;         // in the disk
  std::uint64_t device_offset = 0;  // 0 if they have no place
  std::uint64_t length = 0;
  State state = State::kData;
};

struct Inspection {
  std::uint64_t device_size = 0;
  std::array<LabelCopy, 2> copies;
  std::optional<Label> label;                 // the copy that counts, if either is valid
  std::map<Uuid, std::vector<Piece>> pieces;  // the whole of each of its disks and snapshots, in order
  std::string refusal;                        // why the pool cannot be opened; empty if it can
};

// Works beside a daemon too. Damage is reported, not thrown.
Inspection inspect(const Device& device);

}  // namespace fairdisk::store
