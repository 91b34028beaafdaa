#include "core/store/map/batch.h"

#include <atomic>
#include <boost/endian/conversion.hpp>

namespace fairdisk::store {
namespace {

// A header is two words: the position, and the checksum above the number of items.
std::uint64_t header_word(std::span<const std::byte> bytes, std::size_t index) {
  return boost::endian::load_little_u64(reinterpret_cast<const unsigned char*>(bytes.data()) + 8 * index);
}

void set_header_word(std::span<std::byte> room, std::size_t index, std::uint64_t value) {
  std::atomic_ref(reinterpret_cast<std::uint64_t*>(room.data())[index])
      .store(boost::endian::native_to_little(value), std::memory_order_release);
}

// No tenant knows the map's UUID, so none can leave a batch in space that becomes a log.
std::uint32_t first_checksum(const Uuid& map, std::uint64_t position) {
  return static_cast<std::uint32_t>(checksum(std::as_bytes(std::span(map.bytes)), position));
}

std::uint32_t next_checksum(std::uint32_t last, const std::byte* item) {
  return static_cast<std::uint32_t>(checksum({item, kItemSize}, last));
}

}  // namespace

Batch::Batch(std::span<std::byte> room, const Uuid& map, std::uint64_t position)
    : room_(room), position_(position), checksum_(first_checksum(map, position)) {
  publish();
  set_header_word(room_, 0, position);
}

void Batch::append(std::span<const Item> items) {
  for (const Item& item : items) {
    std::byte* place = &room_[kHeaderSize + size_++ * kItemSize];
    encode_item(item, place);
    checksum_ = next_checksum(checksum_, place);
  }
  publish();
}

void Batch::publish() { set_header_word(room_, 1, std::uint64_t{checksum_} << 32 | size_); }

void Batch::copy_to(std::span<std::byte> blocks) const {
  const auto copied = std::ranges::copy(room_.first(kHeaderSize + size_ * kItemSize), blocks.begin());
  std::fill(copied.out, blocks.end(), std::byte{0});
}

std::uint64_t Batch::blocks_in(std::span<const std::byte> bytes, std::uint64_t position) {
  const auto size = static_cast<std::uint32_t>(header_word(bytes, 1));
  return header_word(bytes, 0) == position && size <= kMostItems ? blocks_for_items(size) : 0;
}

std::optional<Items> Batch::decode(std::span<const std::byte> bytes, const Uuid& map,
                                   std::uint64_t position) {
  const std::uint64_t blocks = blocks_in(bytes, position);
  if (blocks == 0 || blocks * kBlock > bytes.size()) return std::nullopt;
  Items items(static_cast<std::uint32_t>(header_word(bytes, 1)));
  std::uint32_t sum = first_checksum(map, position);
  for (std::size_t i = 0; i < items.size(); ++i) {
    const std::byte* place = &bytes[kHeaderSize + i * kItemSize];
    items[i] = decode_item(place);
    sum = next_checksum(sum, place);
  }
  return sum == header_word(bytes, 1) >> 32 ? std::optional(std::move(items)) : std::nullopt;
}

}  // namespace fairdisk::store
