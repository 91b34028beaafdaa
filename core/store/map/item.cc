#include "core/store/map/item.h"

#include <xxhash.h>

#include <boost/endian/conversion.hpp>

namespace fairdisk::store {

void encode_item(const Item& item, std::byte* into) {
  auto* bytes = reinterpret_cast<unsigned char*>(into);
  boost::endian::store_little_u64(bytes, item.key.group);
  boost::endian::store_little_u64(bytes + 8, item.key.index);
  boost::endian::store_little_u64(bytes + 16, item.value);
}

Item decode_item(const std::byte* from) {
  using boost::endian::load_little_u64;
  const auto* bytes = reinterpret_cast<const unsigned char*>(from);
  return {{load_little_u64(bytes), load_little_u64(bytes + 8)}, load_little_u64(bytes + 16)};
}

void add_difference(std::span<const Item> before, std::span<const Item> after, Items& changes) {
  auto old = before.begin();
  for (const Item& item : after) {
    for (; old != before.end() && old->key < item.key; ++old) changes.push_back({old->key});
    const bool replaces = old != before.end() && old->key == item.key;
    if (!replaces || old->value != item.value) changes.push_back(item);
    if (replaces) ++old;
  }
  for (; old != before.end(); ++old) changes.push_back({old->key});
}

void add_changed(std::span<const Item> before, std::span<const Item> changes, Items& after) {
  auto old = before.begin();
  for (const Item& change : changes) {
    for (; old != before.end() && old->key < change.key; ++old) after.push_back(*old);
    if (old != before.end() && old->key == change.key) ++old;
    if (change.value != 0) after.push_back(change);
  }
  after.insert(after.end(), old, before.end());
}

std::uint64_t checksum(std::span<const std::byte> bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

}  // namespace fairdisk::store
