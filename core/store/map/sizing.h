// How much metadata a map can come to have. It owns that space beforehand, so none can run out.
#pragma once

#include <algorithm>
#include <cstdint>

#include "core/store/map/batch.h"
#include "core/store/map/page.h"

namespace fairdisk::store {

// Changes that are in memory and not yet in a checkpoint. At half as many, one begins.
inline constexpr std::size_t kMostChanges = 64 * kKiB;

// For `data` granules with an entry for each block. A checkpoint needs room for the pages that it replaces: a
// change rewrites one leaf, and perhaps its neighbour.
constexpr std::uint64_t page_granules_for(std::uint64_t data, std::uint64_t holes) {
  constexpr std::uint64_t kItemsPerGranule = kRegionBlocks + BlockSet::kWords + 1;
  constexpr std::uint64_t kLevels = 8;
  const std::uint64_t leaves = (data * kItemsPerGranule + holes) / Page::kFewestItems + 1;
  const std::uint64_t inner = leaves / (Page::kFewestItems - 1) + kLevels;
  const std::uint64_t replaced =
      std::min<std::uint64_t>(leaves, 2 * (kMostChanges + Batch::kMostItems)) + inner;
  return granules_for((leaves + inner + replaced) * kBlock);
}

// The holes to make room for, when there are this many.
constexpr std::uint64_t holes_ahead_of(std::uint64_t holes) { return holes + holes / 4 + 4 * kKiB; }

// A longer log makes checkpoints rarer, which matters more the more pages there are.
constexpr std::uint64_t log_granules_for(std::uint64_t disk_blocks) {
  return std::clamp<std::uint64_t>(disk_blocks / kRegionBlocks / 512, 1, 4);
}

}  // namespace fairdisk::store
