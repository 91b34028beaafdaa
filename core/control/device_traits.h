#pragma once

#include "core/control/cost_model.h"
#include "core/control/tuning.h"

namespace fairdisk::control {

// A turn is long beside the cost of handing the device over, and short beside what a person would notice.
inline constexpr Duration kShortestQuantum = std::chrono::milliseconds(15);

// A tuning with its gaps filled in, and what follows from it.
struct DeviceTraits {
  struct Direction {
    double percentile = 0;
    Duration latency{};
    bool is_users = false;
    Bytes piece;          // what large requests are cut to while somebody needs low latency
    Bytes piece_in_turn;  // and otherwise in a turn, so that it ends in time
  };

  DeviceTraits() = default;
  explicit DeviceTraits(const Tuning& tuning);

  const Direction& direction(Op op) const { return op == Op::read ? read : write; }
  bool seeks() const { return seek > DeviceTime(); }

  std::shared_ptr<const CostModel> model;
  Direction read;
  Direction write;
  Bytes trim_piece;  // what trims and zeroes are always cut to
  Duration period{};
  DeviceTime small_request;  // the cost of a random read of a page
  std::optional<double> min_vrate;
  std::optional<double> max_vrate;
  std::uint32_t depth = 0;  // where the search for the bound on slots starts
  DeviceTime seek;          // the cost of moving a hard disk's head; 0 on other devices
};

}  // namespace fairdisk::control
