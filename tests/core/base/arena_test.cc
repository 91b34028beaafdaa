#include "core/base/arena.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <array>

namespace fairdisk {
namespace {

constexpr std::size_t kPage = 4 * kKiB;

TEST_CASE("blocks given back in any order join up again") {
  Allowance none = 0;
  Arena arena(none, 4);
  std::array<std::size_t, 4> order{0, 1, 2, 3};
  do {
    std::array<std::span<std::byte>, 4> blocks;
    for (auto& block : blocks) block = arena.take(Arena::kOwn / 4);
    REQUIRE(blocks[3].data() == blocks[0].data() + 3 * Arena::kOwn / 4);
    CHECK(arena.take(kPage).empty());
    for (const std::size_t index : order) arena.give_back(blocks[index]);
    const std::span whole = arena.take(Arena::kOwn);
    REQUIRE(!whole.empty());
    arena.give_back(whole);
  } while (std::ranges::next_permutation(order).found);
}

TEST_CASE("arenas share an allowance, and each keeps its own part whatever the others hold") {
  Allowance allowance = 2 * Arena::kOwn;
  Arena modest(allowance, 2);
  {
    Arena greedy(allowance, 2);
    CHECK(!greedy.take(3 * Arena::kOwn).empty());
    CHECK(greedy.take(kPage).empty());
    CHECK(!modest.take(Arena::kOwn).empty());
    CHECK(modest.take(kPage).empty());
  }
  CHECK(!modest.take(2 * Arena::kOwn).empty());
}

TEST_CASE("shrinking gives back what went unused for a whole period, and spares blocks in use") {
  Allowance allowance = Arena::kCapacity;
  Arena arena(allowance, 2);
  const std::span kept = arena.take(kPage);
  kept.back() = std::byte{1};
  const std::span large = arena.take(8 * kMiB);
  large.back() = std::byte{2};
  arena.give_back(large);

  arena.shrink();
  CHECK(allowance < Arena::kCapacity);
  arena.shrink();
  CHECK(allowance == Arena::kCapacity);
  CHECK(!arena.can_shrink());
  CHECK(kept.back() == std::byte{1});
  CHECK(arena.take(8 * kMiB).back() == std::byte{0});
}

}  // namespace
}  // namespace fairdisk
