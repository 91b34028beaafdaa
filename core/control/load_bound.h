// The bound on slots in flight, for policies that have no planner. It keeps the queue where they can
// order it, and is FAIRIO's storage load threshold.
#pragma once

#include "core/control/depth.h"

namespace fairdisk::control {

class LoadBound {
 public:
  LoadBound(const Slots& slots, const DeviceTraits& device) : slots_(slots), device_(device) {}

  std::uint32_t depth() const { return pinned_ > 0 ? pinned_ : search_.depth(); }
  bool has_room() const { return slots_.has_room(depth()); }

  void reconfigured() {
    const std::uint32_t first = device_.depth;
    search_.configure(first, first, std::clamp(first + first / 2, kAlwaysAllowed, Slots::kMost));
  }
  void pin(std::uint32_t depth) { pinned_ = std::min(depth, Slots::kMost); }  // 0 resumes the search
  void completed(const Piece& piece, Instant now) {
    pinned_ > 0 ? search_.rest() : search_.completed(piece, false, now);
  }

 private:
  // On a busy host a greater depth always seems to gain, until no request is left for a policy to order. So
  // the search may add half to where it starts, or go this far, in case that came from a poor model.
  static constexpr std::uint32_t kAlwaysAllowed = 16;

  const Slots& slots_;
  const DeviceTraits& device_;
  DepthSearch search_{slots_};
  std::uint32_t pinned_ = 0;
};

}  // namespace fairdisk::control
