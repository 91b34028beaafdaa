// The units of a block map. docs/snapshots-design.md explains the whole; nothing in this folder does IO.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

#include "core/store/extents.h"

namespace fairdisk::store {

// What is mapped, and also the size of a page and the unit of the log. Part of the pool format.
inline constexpr std::uint64_t kBlock = 4 * kKiB;

// A region is as much of a disk as a granule is of the device. No entry of a map crosses one.
inline constexpr std::uint32_t kRegionBlocks = kGranule / kBlock;

constexpr std::uint64_t blocks_for(std::uint64_t bytes) { return round_up(bytes, kBlock) / kBlock; }

// Blocks within a region or a granule.
struct BlockRun {
  std::uint32_t first = 0;
  std::uint32_t count = 0;

  std::uint32_t end() const { return first + count; }
};

inline constexpr BlockRun kWholeRegion{0, kRegionBlocks};

// Blocks of the device, within one granule. Block 0 holds a label, so that address can stand for none.
struct DeviceRun {
  std::uint64_t address = 0;
  std::uint32_t count = 0;

  std::uint64_t granule() const { return address / kRegionBlocks; }
  BlockRun in_granule() const { return {static_cast<std::uint32_t>(address % kRegionBlocks), count}; }
};

// Any of the blocks of a region or a granule.
struct BlockSet {
  static constexpr std::uint32_t kWordBits = 64;
  static constexpr std::uint32_t kWords = kRegionBlocks / kWordBits;

  BlockSet() = default;
  explicit BlockSet(BlockRun run) {
    for (std::uint32_t i = 0; i < kWords; ++i) words[i] = below(run.end(), i) & ~below(run.first, i);
  }

  bool any() const { return (words[0] | words[1] | words[2] | words[3]) != 0; }
  std::uint32_t count() const {
    int sum = 0;
    for (const std::uint64_t word : words) sum += std::popcount(word);
    return static_cast<std::uint32_t>(sum);
  }

  // The first block from `from` on that is in the set, or that is not. kRegionBlocks if there is none.
  std::uint32_t find(std::uint32_t from, bool present = true) const {
    for (std::uint32_t i = from / kWordBits; i < kWords; ++i) {
      const std::uint64_t word = (present ? words[i] : ~words[i]) & ~below(from, i);
      if (word != 0) return i * kWordBits + static_cast<std::uint32_t>(std::countr_zero(word));
    }
    return kRegionBlocks;
  }

  template <typename Visit>
  void for_each_run(Visit visit) const {
    for (std::uint32_t first = find(0); first < kRegionBlocks;) {
      const std::uint32_t end = find(first, false);
      visit(BlockRun{first, end - first});
      first = find(end);
    }
  }

  BlockSet& operator|=(const BlockSet& other) {
    for (std::uint32_t i = 0; i < kWords; ++i) words[i] |= other.words[i];
    return *this;
  }
  BlockSet& operator-=(const BlockSet& other) {
    for (std::uint32_t i = 0; i < kWords; ++i) words[i] &= ~other.words[i];
    return *this;
  }
  friend BlockSet operator|(BlockSet one, const BlockSet& other) { return one |= other; }
  friend BlockSet operator-(BlockSet one, const BlockSet& other) { return one -= other; }
  friend BlockSet operator&(BlockSet one, const BlockSet& other) {
    for (std::uint32_t i = 0; i < kWords; ++i) one.words[i] &= other.words[i];
    return one;
  }
  friend bool operator==(const BlockSet&, const BlockSet&) = default;

  std::array<std::uint64_t, kWords> words{};

 private:
  // The bits of one word that stand for blocks before `end`.
  static std::uint64_t below(std::uint32_t end, std::uint32_t word) {
    if (end <= word * kWordBits) return 0;
    return end >= (word + 1) * kWordBits ? ~std::uint64_t{0} : (std::uint64_t{1} << end % kWordBits) - 1;
  }
};

}  // namespace fairdisk::store
