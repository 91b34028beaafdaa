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

bool contains(std::span<const Extent> extents, std::uint64_t granule) {
  const auto found = std::ranges::upper_bound(extents, granule, {}, &Extent::end);
  return found != extents.end() && found->first <= granule;
}

Extents cut_off(Extents& extents, std::uint64_t kept) {
  Extents rest;
  for (Extent& extent : extents) {
    const std::uint64_t count = std::min(extent.count, kept);
    if (count < extent.count) rest.push_back({extent.first + count, extent.count - count});
    extent.count = count;
    kept -= count;
  }
  std::erase_if(extents, [](const Extent& extent) { return extent.count == 0; });
  return rest;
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
