// All that a map stores, in its pages and its log, is items of one size. docs/pool-format.md has the bytes.
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace fairdisk::store {

struct ItemKey {
  std::uint64_t group = 0;  // the items of a group are read together
  std::uint64_t index = 0;

  friend auto operator<=>(const ItemKey&, const ItemKey&) = default;
};

struct Item {
  ItemKey key;
  std::uint64_t value = 0;  // in a change, 0 deletes the item

  friend bool operator==(const Item&, const Item&) = default;
};

using Items = std::vector<Item>;

inline constexpr std::size_t kItemSize = 24;

// Groups below the first of these are regions. The last two occur only in the log.
inline constexpr std::uint64_t kUsageGroups = std::uint64_t{1} << 40;
inline constexpr std::uint64_t kDataChecks = std::uint64_t{2} << 40;
inline constexpr std::uint64_t kTotalsGroup = std::uint64_t{3} << 40;

void encode_item(const Item& item, std::byte* into);
Item decode_item(const std::byte* from);

// These take items in the order of their keys.
void add_difference(std::span<const Item> before, std::span<const Item> after, Items& changes);
void add_changed(std::span<const Item> before, std::span<const Item> changes, Items& after);

std::uint64_t checksum(std::span<const std::byte> bytes, std::uint64_t seed = 0);  // XXH3

}  // namespace fairdisk::store
