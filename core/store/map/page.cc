#include "core/store/map/page.h"

namespace fairdisk::store {

std::uint32_t encode_page(const Page& page, std::span<std::byte> block) {
  std::ranges::fill(block, std::byte{0});
  block[0] = static_cast<std::byte>(page.level);
  block[1] = static_cast<std::byte>(page.items.size());
  for (std::size_t i = 0; i < page.items.size(); ++i) {
    encode_item(page.items[i], &block[Page::kHeaderSize + i * kItemSize]);
  }
  return static_cast<std::uint32_t>(checksum(block));
}

std::optional<Page> decode_page(std::span<const std::byte> block, std::uint32_t expected_checksum) {
  const auto count = static_cast<std::size_t>(block[1]);
  if (static_cast<std::uint32_t>(checksum(block)) != expected_checksum) return std::nullopt;
  if (count == 0 || count > Page::kMostItems) return std::nullopt;
  Page page{static_cast<std::uint32_t>(block[0]), Items(count)};
  for (std::size_t i = 0; i < count; ++i)
    page.items[i] = decode_item(&block[Page::kHeaderSize + i * kItemSize]);
  return page;
}

}  // namespace fairdisk::store
