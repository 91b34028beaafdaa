#include "core/store/zero_map.h"

#include <algorithm>
#include <cstring>

#include "core/base/mapping.h"

namespace fairdisk::store {
namespace {

constexpr std::uint64_t kPage = kMaxSectorSize;  // the unit in which the map is written

}  // namespace

ZeroMap::ZeroMap(const Device& device, std::span<const Extent> place, std::uint64_t pool_granules)
    : place_(place), bits_(round_up(pool_granules, 8 * kPage) / 8) {
  const Mapping buffer = Mapping::anonymous(kGranule);
  for (std::uint64_t at = 0; at < bits_.size(); at += kGranule) {
    const auto part = buffer.bytes().first(std::min(kGranule, bits_.size() - at));
    device.read(place_.locate(at).offset, part);
    std::memcpy(&bits_[at], part.data(), part.size());
  }
}

bool ZeroMap::test(std::uint64_t granule) const { return (bits_[granule / 8] >> granule % 8 & 1) != 0; }

bool ZeroMap::any(std::span<const Extent> extents) const {
  for (const Extent& extent : extents) {
    for (std::uint64_t granule = extent.first; granule < extent.end(); ++granule) {
      if (test(granule)) return true;
    }
  }
  return false;
}

void ZeroMap::assign(Extent extent, bool unscrubbed) {
  for (std::uint64_t granule = extent.first; granule < extent.end(); ++granule) {
    if (test(granule) == unscrubbed) continue;
    bits_[granule / 8] ^= static_cast<std::uint8_t>(1U << granule % 8);
    changed_pages_.insert(changed_pages_.end(), granule / 8 / kPage);
  }
}

void ZeroMap::sync(Device& device) {
  const Mapping buffer = Mapping::anonymous(kPage);
  for (const std::uint64_t page : changed_pages_) {
    std::memcpy(buffer.data(), &bits_[page * kPage], kPage);
    device.write(place_.locate(page * kPage).offset, buffer.bytes());
  }
  device.flush();
  changed_pages_.clear();
}

}  // namespace fairdisk::store
