#include <random>

#include "core/store/map/sizing.h"
#include "tests/core/store/map/memory_pages.h"

namespace fairdisk::store {
namespace {

using Reference = std::map<ItemKey, std::uint64_t>;

struct Shape {
  Reference items;
  std::vector<std::vector<std::size_t>> fills;  // by level
};

void walk(const MemoryPages& pages, PageRef ref, Shape& shape) {
  const Page page = pages.at(ref);
  shape.fills.at(page.level).push_back(page.items.size());
  for (const Item& item : page.items) {
    if (page.level == 0) {
      shape.items.emplace_hint(shape.items.end(), item.key, item.value);
    } else {
      walk(pages, PageRef::from(item.value), shape);
    }
  }
}

class TreeRig {
 public:
  explicit TreeRig(std::uint64_t seed) : random(seed) { tree.set_page_limit(UINT32_MAX); }

  // Near each other or anywhere, and mostly additions or mostly deletions.
  Overlay random_changes(Reference& expected) {
    Overlay changes;
    const std::uint64_t spread = random() % 2 == 0 ? 4000 : 1 + random() % 300;
    const std::uint64_t start = random() % (4001 - spread);
    const bool deleting = random() % 3 == 0;
    for (std::uint64_t count = random() % (random() % 2 == 0 ? 20 : 40'000); count > 0; --count) {
      const Item item{{start + random() % spread, random() % 16},
                      deleting || random() % 8 == 0 ? 0 : 1 + random() % 99};
      changes.put(item);
      item.value == 0 ? void(expected.erase(item.key)) : void(expected[item.key] = item.value);
    }
    return changes;
  }

  Shape shape() const {
    Shape found{.fills = std::vector<std::vector<std::size_t>>(tree.root().height)};
    if (tree.root().height > 0) walk(pages, tree.root().page, found);
    return found;
  }

  std::mt19937_64 random;
  PageCache cache{6};
  Tree tree{cache, {}};
  MemoryPages pages;
};

TEST_CASE("a tree has what was written to it, in pages that are at least half full, with a bounded cache") {
  std::uint32_t highest = 0;
  for (std::uint64_t seed = 0; seed < 4; ++seed) {
    CAPTURE(seed);
    TreeRig rig(seed);
    Reference expected;
    for (int round = 0; round < 25; ++round) {
      const Overlay changes = rig.random_changes(expected);
      TreeWriter writer(rig.tree, changes);
      rig.pages.write(rig.tree, writer);
      writer.commit();
      highest = std::max(highest, rig.tree.root().height);

      const Shape shape = rig.shape();
      REQUIRE((shape.items == expected));
      for (const std::vector<std::size_t>& level : shape.fills) {
        CHECK(std::all_of(level.begin(), level.end() - 1,
                          [](std::size_t fill) { return fill >= Page::kFewestItems; }));
      }
      CHECK(rig.tree.pages_end() * kBlock <= page_granules_for(0, 4000 * std::uint64_t{16}) * kGranule);

      const std::uint64_t group = rig.random() % 4000;
      const auto next = expected.lower_bound({group, 0});
      CHECK(rig.pages.with_pages(rig.tree, [&] { return rig.tree.next_group(group); }) ==
            (next == expected.end() ? std::nullopt : std::optional(next->first.group)));
      Items items;
      rig.pages.with_pages(rig.tree, [&] {
        items.clear();
        rig.tree.read(group, items);
      });
      CHECK(std::ssize(items) == std::distance(next, expected.lower_bound({group + 1, 0})));
      CHECK(rig.cache.size() <= 6);
    }
  }
  CHECK(highest == 3);
}

TEST_CASE(
    "one change rewrites one path, and a checkpoint that is given up leaves the tree and its space as they "
    "were") {
  TreeRig rig(1);
  Overlay many;
  for (std::uint64_t group = 0; group < 50'000; ++group) many.put({{group, 0}, 1});
  TreeWriter first(rig.tree, many);
  rig.pages.write(rig.tree, first);
  first.commit();
  const std::uint64_t pages = rig.tree.pages_end();

  Overlay one;
  one.put({{777, 0}, 2});
  {
    TreeWriter second(rig.tree, one);
    CHECK(rig.pages.write(rig.tree, second) == 3);
  }
  CHECK(rig.tree.pages_end() == pages);
  CHECK(rig.shape().items.at({777, 0}) == 1);
}

TEST_CASE("a page with any bit flipped is refused") {
  std::array<std::byte, kBlock> block{};
  const std::uint32_t sum = encode_page({0, {{{1, 2}, 3}}}, block);
  REQUIRE(decode_page(block, sum));
  for (std::size_t bit = 0; bit < 8 * kBlock; bit += 7) {
    block[bit / 8] ^= std::byte{1} << bit % 8;
    REQUIRE_FALSE(decode_page(block, sum));
    block[bit / 8] ^= std::byte{1} << bit % 8;
  }
}

}  // namespace
}  // namespace fairdisk::store
