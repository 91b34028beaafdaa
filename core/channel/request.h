#pragma once

#include <cstdint>

#include "core/base/sizes.h"
#include "core/channel/block_status.h"
#include "core/control/request.h"

namespace fairdisk::channel {

using control::Op;

// The most that one read or write moves. Front ends loop over larger ones.
inline constexpr std::uint64_t kMaxTransfer = kMiB;

// The largest sector that a device may have. Data lies at `offset % kBufferAlignment` in its slot's
// buffer, so the engine can widen any request to whole sectors in place.
inline constexpr std::uint64_t kBufferAlignment = 4 * kKiB;
inline constexpr std::uint64_t kBufferSize = kMaxTransfer + kBufferAlignment;

// How much of a read or write goes into its first request. The requests meet on sector boundaries.
constexpr std::uint64_t first_piece(std::uint64_t offset, std::uint64_t length) {
  return length <= kMaxTransfer ? length : kMaxTransfer - offset % kBufferAlignment;
}

// Eight times the kernel's queue for one NBD connection. A buffer costs memory only once it is used.
inline constexpr std::uint32_t kMaxSlots = 1024;

struct Request {
  std::uint32_t slot = 0;
  Op op = Op::read;
  bool fua = false;
  std::uint64_t offset = 0;
  std::uint64_t length = 0;
  bool no_hole = false;  // of a zero: the device is to keep the space
  bool status = false;   // of a read: it may have any length, and moves a BlockStatus in place of data

  std::uint64_t payload() const { return status ? sizeof(BlockStatus) : length; }
};

// Whether the request's end is one that a disk could have, so that sums on it cannot overflow.
constexpr bool ends_in_range(const Request& request) {
  constexpr std::uint64_t kMaxEnd = INT64_MAX;
  return request.length <= kMaxEnd && request.offset <= kMaxEnd - request.length;
}

}  // namespace fairdisk::channel
