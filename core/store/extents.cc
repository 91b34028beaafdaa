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

ExtentMap::ExtentMap(std::span<const Extent> extents) {
  runs_.reserve(extents.size());
  std::uint64_t disk_end = 0;
  for (const Extent& extent : extents) {
    disk_end += extent.bytes();
    runs_.push_back({disk_end, extent.end() * kGranule});
  }
}

}  // namespace fairdisk::store
