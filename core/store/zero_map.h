#pragma once

#include <cstdint>
#include <set>
#include <span>
#include <vector>

#include "core/store/device.h"
#include "core/store/extents.h"

namespace fairdisk::store {

// One bit for each granule of the device, set while it may hold an earlier owner's data. It is updated
// in place: each bit is right both before and after a write, so a torn write does no harm.
class ZeroMap {
 public:
  ZeroMap() = default;
  ZeroMap(const Device& device, std::span<const Extent> place, std::uint64_t pool_granules);

  bool test(std::uint64_t granule) const;
  bool any(std::span<const Extent> extents) const;
  void assign(Extent extent, bool unscrubbed);

  // Writes what has changed, and flushes the device.
  void sync(Device& device);

 private:
  ExtentMap place_;
  std::vector<std::uint8_t> bits_;
  std::set<std::uint64_t> changed_pages_;
};

}  // namespace fairdisk::store
