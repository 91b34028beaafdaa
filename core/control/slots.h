#pragma once

#include <algorithm>
#include <cstdint>

#include "core/control/request.h"

namespace fairdisk::control {

// The bound on what is in flight. Whatever is at the device is beyond our ordering, so we send just
// enough to fill it. A piece takes a slot for each 64 KiB, as that is about what it occupies in a device.
class Slots {
 public:
  // One at the device and one behind it: with fewer, it idles while we hear of each completion.
  static constexpr std::uint32_t kFewest = 2;
  // However slow it is, a device without a head works on several at once.
  static constexpr std::uint32_t kSeveral = 6;
  static constexpr std::uint32_t kMost = 1024;

  static std::uint64_t of(const Piece& piece) {
    return moves_data(piece.request->op) ? std::max<std::uint64_t>(piece.length / kPieceUnit, 1) : 1;
  }

  // A depth of 0 is no bound. One large piece counts as a single slot: it may be all but done, and
  // must not keep out the requests that are to follow it.
  bool has_room(std::uint32_t depth) const {
    return depth == 0 || used_ - excused_ < depth || pieces_ < kFewest;
  }
  bool fills(std::uint32_t depth) const { return used_ >= depth && pieces_ > 0; }
  bool empty() const { return pieces_ == 0; }
  std::uint64_t used() const { return used_; }
  std::uint32_t pieces() const { return pieces_; }
  DeviceTime cost() const { return cost_; }
  // That of the other pieces, or of as many of them as fill `depth`.
  DeviceTime cost_beside(const Piece& piece, std::uint32_t depth) const {
    const DeviceTime others = cost_ - piece.cost;
    return used_ <= depth ? others : others * (depth / static_cast<double>(used_));
  }

  void take(const Piece& piece) {
    used_ += of(piece);
    excused_ = std::max(excused_, of(piece) - 1);
    cost_ += piece.cost;
    ++pieces_;
  }

  void release(const Piece& piece) {
    used_ -= of(piece);
    if (excused_ == of(piece) - 1) excused_ = 0;
    cost_ = --pieces_ == 0 ? DeviceTime() : cost_ - piece.cost;
  }

 private:
  std::uint64_t used_ = 0;
  std::uint64_t excused_ = 0;
  std::uint32_t pieces_ = 0;
  DeviceTime cost_;
};

}  // namespace fairdisk::control
