// The bound on slots in flight, for policies that have no planner. It keeps the queue where they can
// order it, and is FAIRIO's storage load threshold.
#pragma once

#include "core/control/depth.h"
#include "core/control/slots.h"

namespace fairdisk::control {

class LoadBound {
 public:
  LoadBound(const Slots& slots, const DeviceTraits& device) : slots_(slots), device_(device) {}

  std::uint32_t depth() const {
    return pinned_ > 0 ? pinned_ : std::clamp(finder_.depth(), first_depth_, last_depth_);
  }

  void reconfigured();
  void pin(std::uint32_t depth) { pinned_ = std::min(depth, Slots::kMost); }  // 0 resumes the search
  bool has_room(Instant now);  // to be asked whenever there may be something to issue
  void completed(const Piece& piece, Instant now);
  void report(Report& report);

 private:
  const Slots& slots_;
  const DeviceTraits& device_;
  DepthFinder finder_{DepthFinder::kShared};
  std::uint32_t first_depth_ = 0;  // the search stays between these
  std::uint32_t last_depth_ = 0;
  std::uint32_t pinned_ = 0;
  Traffic traffic_;
  Instant full_since_ = kNever;
};

}  // namespace fairdisk::control
