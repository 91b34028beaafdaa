// Water-level sharing, scaled by weight. Within each group the level rises until the group's part of the
// device is used up. A child gets its weight times the level, but no less than its floor and no more than
// its ceiling.
#pragma once

#include <cstdint>
#include <span>

namespace fairdisk::control {

struct WaterLevelNode {
  static constexpr std::uint32_t kNone = UINT32_MAX;

  std::uint32_t parent = kNone;  // an earlier index
  double weight = 0;
  double floor = 0;    // as parts of the device
  double ceiling = 1;  // a group's is lowered to what its children can hold

  double level = 0;  // the result

  std::uint32_t first_child = kNone;
  std::uint32_t next_sibling = kNone;
};

// Shares the whole device among the nodes. Floors that do not fit their group shrink in proportion.
void find_water_levels(std::span<WaterLevelNode> nodes);

}  // namespace fairdisk::control
