#include "core/store/extents.h"

namespace fairdisk::store {

std::uint64_t granules_in(std::span<const Extent> extents) {
  std::uint64_t total = 0;
  for (const Extent& extent : extents) total += extent.count;
  return total;
}

void append(Extents& extents, std::span<const Extent> more) {
  for (const Extent& extent : more) {
    if (!extents.empty() && extents.back().end() == extent.first) {
      extents.back().count += extent.count;
    } else {
      extents.push_back(extent);
    }
  }
}

Extents in_order(Extents extents) {
  std::ranges::sort(extents);
  Extents joined;
  append(joined, extents);
  return joined;
}

Extents without(std::span<const Extent> extents, std::span<const Extent> taken) {
  Extents left;
  for (const Extent& extent : extents) {
    std::uint64_t next = extent.first;
    for (auto cut = std::ranges::upper_bound(taken, next, {}, &Extent::end);
         cut != taken.end() && cut->first < extent.end(); ++cut) {
      if (cut->first > next) left.push_back({next, cut->first - next});
      next = cut->end();
    }
    if (next < extent.end()) left.push_back({next, extent.end() - next});
  }
  return left;
}

ExtentMap::ExtentMap(std::span<const Extent> extents) {
  runs_.reserve(extents.size());
  std::uint64_t disk_end = 0;
  for (const Extent& extent : extents) {
    disk_end += extent.bytes();
    runs_.push_back({disk_end, extent.end() * kGranule});
  }
}

}  // namespace fairdisk::store
