#include "core/store/map/batch.h"

#include <doctest/doctest.h>

#include "core/base/mapping.h"

namespace fairdisk::store {

TEST_CASE("a batch counts only whole, at its own position, and in its own map") {
  const Mapping room = Mapping::anonymous(Batch::kLargest);
  const Uuid map = Uuid::random();
  Batch batch(room.bytes(), map, 7);
  CHECK(Batch::decode(room.bytes(), map, 7) == Items());

  Items items;
  for (std::uint64_t i = 0; i < 200; ++i) items.push_back({{i, 2 * i}, 3 * i});
  batch.append(std::span(items).first(50));
  batch.append(std::span(items).subspan(50));
  CHECK(batch.end() == 9);
  CHECK(Batch::decode(room.bytes(), map, 7) == items);
  CHECK_FALSE(Batch::decode(room.bytes(), map, 8));
  CHECK_FALSE(Batch::decode(room.bytes(), Uuid::random(), 7));
  CHECK_FALSE(Batch::decode(room.bytes().first(kBlock), map, 7));

  for (std::size_t bit = 0; bit < 8 * (Batch::kHeaderSize + items.size() * kItemSize); bit += 5) {
    room.bytes()[bit / 8] ^= std::byte{1} << bit % 8;
    REQUIRE_FALSE(Batch::decode(room.bytes(), map, 7));
    room.bytes()[bit / 8] ^= std::byte{1} << bit % 8;
  }
}

}  // namespace fairdisk::store
