#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "core/engine/scrub/scrub_map.h"
#include "core/store/extents.h"

namespace fairdisk::engine {

// Extents whose bytes follow each other: those of a plain disk, or the base of a map.
struct LinearSpace {
  // They only change at their end, so requests under way keep their places.
  void grow(const store::Extents& all, const std::vector<bool>& unscrubbed) {
    const std::uint64_t total = store::granules_in(all);
    if (total <= granules) return;
    scrub.extend(granules, total, unscrubbed);
    extents = store::ExtentMap(all);
    granules = total;
  }

  // Only once all of it is clean.
  void shrink(const store::Extents& all) {
    extents = store::ExtentMap(all);
    granules = store::granules_in(all);
  }

  std::string name;  // of a disk that has it
  store::ExtentMap extents;
  std::uint64_t granules = 0;
  ScrubMap scrub;
};

}  // namespace fairdisk::engine
