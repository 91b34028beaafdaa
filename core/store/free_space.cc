#include "core/store/free_space.h"

#include <algorithm>
#include <cassert>

namespace fairdisk::store {

FreeSpace::FreeSpace(const Label& label, std::span<const Extent> avoided) {
  const Extent all{kHeadGranules, label.granules - kHeadGranules - kTailGranules};
  holes_ = without(without({&all, 1}, label.used()), avoided);
  granules_ = granules_in(holes_);
}

Extents FreeSpace::extend(Extents& owner, std::uint64_t count) {
  assert(count <= granules_);
  granules_ -= count;
  Extents taken;
  while (count > 0) {
    const auto hole = best_hole(owner, count);
    const Extent piece{hole->first, std::min(count, hole->count)};
    *hole = {piece.end(), hole->count - piece.count};
    if (hole->count == 0) holes_.erase(hole);
    count -= piece.count;
    taken.push_back(piece);
    append(owner, {&piece, 1});
  }
  return taken;
}

// Few extents keep sequential IO sequential: go on where the owner ends, else take the first hole
// that holds everything, else the largest.
Extents::iterator FreeSpace::best_hole(const Extents& owner, std::uint64_t count) {
  auto hole = owner.empty() ? holes_.end() : std::ranges::find(holes_, owner.back().end(), &Extent::first);
  if (hole != holes_.end()) return hole;
  hole = std::ranges::find_if(holes_, [&](const Extent& each) { return each.count >= count; });
  return hole != holes_.end() ? hole : std::ranges::max_element(holes_, {}, &Extent::count);
}

}  // namespace fairdisk::store
