#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "core/store/map/blocks.h"
#include "core/store/map/item.h"

namespace fairdisk::store {

// Whoever points to a page has its checksum, so a page that is stale or misplaced fails like a damaged one.
struct PageRef {
  std::uint32_t number = 0;  // among the map's pages
  std::uint32_t checksum = 0;

  static PageRef from(std::uint64_t value) {
    return {static_cast<std::uint32_t>(value >> 32), static_cast<std::uint32_t>(value)};
  }
  std::uint64_t value() const { return std::uint64_t{number} << 32 | checksum; }
  friend bool operator==(const PageRef&, const PageRef&) = default;
};

// A node of a B+tree. Above the leaves, each item has the first key of a page below, and refers to that.
struct Page {
  static constexpr std::size_t kHeaderSize = 16;
  static constexpr std::size_t kMostItems = (kBlock - kHeaderSize) / kItemSize;
  static constexpr std::size_t kFewestItems = kMostItems / 2;  // but for the last page of a level

  std::uint32_t level = 0;
  Items items;
};

std::uint32_t encode_page(const Page& page, std::span<std::byte> block);  // returns its checksum
std::optional<Page> decode_page(std::span<const std::byte> block, std::uint32_t expected_checksum);

}  // namespace fairdisk::store
