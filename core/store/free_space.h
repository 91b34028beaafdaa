#pragma once

#include <cstdint>
#include <span>

#include "core/store/label.h"

namespace fairdisk::store {

// The space that a label leaves unused.
class FreeSpace {
 public:
  explicit FreeSpace(const Label& label, std::span<const Extent> avoided = {});

  std::uint64_t granules() const { return granules_; }

  // Adds `count` granules to `owner`, and returns them.
  Extents extend(Extents& owner, std::uint64_t count);

 private:
  Extents::iterator best_hole(const Extents& owner, std::uint64_t count);

  Extents holes_;
  std::uint64_t granules_ = 0;
};

}  // namespace fairdisk::store
