#pragma once

#include <algorithm>
#include <cassert>
#include <cstdint>
#include <span>
#include <vector>

#include "core/base/sizes.h"

namespace fairdisk::store {

// Space is handed out, and known to be zeroed or not, in granules. Part of the pool format.
inline constexpr std::uint64_t kGranule = kMiB;

constexpr std::uint64_t granules_for(std::uint64_t bytes) {
  return bytes / kGranule + (bytes % kGranule != 0 ? 1 : 0);
}

// A run of granules on the device.
struct Extent {
  std::uint64_t first = 0;
  std::uint64_t count = 0;

  std::uint64_t end() const { return first + count; }
  std::uint64_t offset() const { return first * kGranule; }
  std::uint64_t bytes() const { return count * kGranule; }
  friend auto operator<=>(const Extent&, const Extent&) = default;
};

// Extents whose contents follow each other, in this order.
using Extents = std::vector<Extent>;

std::uint64_t granules_in(std::span<const Extent> extents);

// Adds `more` to the end, joining extents that touch.
void append(Extents& extents, std::span<const Extent> more);

// The same granules, in the device's order and joined where they touch. None may overlap.
Extents in_order(Extents extents);

// What is left of `extents` without `taken`. Both, and the result, are in the device's order.
Extents without(std::span<const Extent> extents, std::span<const Extent> taken);

inline Extents in_both(std::span<const Extent> some, std::span<const Extent> others) {
  return without(some, without(some, others));
}
bool contains(std::span<const Extent> extents, std::uint64_t granule);

// Keeps the first granules, and returns the rest.
Extents cut_off(Extents& extents, std::uint64_t kept);

// Where a byte of a disk lies on the device, and how many bytes from there on are contiguous.
struct Location {
  std::uint64_t offset = 0;
  std::uint64_t length = 0;
};

// Translates a disk's offsets into the device's. A lookup neither allocates nor locks.
class ExtentMap {
 public:
  ExtentMap() = default;
  explicit ExtentMap(std::span<const Extent> extents);

  // `offset` must lie within the extents. A location ends on a granule, so maybe past the disk's size.
  Location locate(std::uint64_t offset) const {
    const auto run = std::ranges::upper_bound(runs_, offset, {}, &Run::disk_end);
    assert(run != runs_.end());
    const std::uint64_t length = run->disk_end - offset;
    return {run->device_end - length, length};
  }

 private:
  struct Run {
    std::uint64_t disk_end;
    std::uint64_t device_end;
  };
  std::vector<Run> runs_;
};

}  // namespace fairdisk::store
