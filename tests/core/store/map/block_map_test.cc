// A block map against the plainest model: each member has an array with a number for each block.
#include "core/store/map/block_map.h"

#include <random>

#include "tests/core/store/map/memory_pages.h"

namespace fairdisk::store {
namespace {

using Source = BlockMapping::Source;
using Kind = Member::Kind;
using Contents = std::vector<std::uint64_t>;  // 0 for zeros

constexpr std::uint64_t kRegions = 3;
constexpr std::uint64_t kBlocks = kRegions * kRegionBlocks;
constexpr Extent kSpace{62, 40};  // across two groups of granules

class Model {
 public:
  explicit Model(std::uint64_t seed) : random_(seed), base_granules_(seed % 2 == 0 ? kRegions : 0) {
    map_.table().tree.set_page_limit(UINT32_MAX);
    map_.allocator().set_space({kSpace});
    Contents first(kBlocks);
    for (std::uint64_t block = 0; block < base_granules_ * kRegionBlocks; ++block)
      first[block] = device_[block] = ++written_;
    add({.kind = base_granules_ > 0 ? Kind::reserved_disk : Kind::thin_disk, .view = View::first()}, first);
    pass();
  }

  void step() {
    const std::size_t who = random_() % map_.members().size();
    const Member member = map_.members()[who];
    const std::uint64_t choice = random_() % 40;
    if (choice < 26 && member.is_disk()) change(who, choice < 6);
    if (choice >= 26 && choice < 30 && map_.members().size() < 9)
      member.is_disk() ? snapshot(who) : branch(member, choice < 28);
    if (choice >= 30 && choice < 32 && who > 0) remove(who);
    if (choice == 32 || choice == 33) commit();
    if (choice == 34) checkpoint();
    if (choice == 35) pass();
    if (choice == 36) evacuate();
    check(random_() % map_.members().size());
  }

  void check_end() {
    while (map_.members().size() > 1) remove(1);
    pass();
    check(0);
    const Contents& left = contents_.at(map_.members().front().uuid);
    CHECK(map_.totals() == MapTotals{base_granules_ > 0 ? 0 : kBlocks - std::ranges::count(left, 0), 0});
  }

 private:
  template <typename Step>
  auto paged(Step step) -> decltype(step()) {
    return pages_.with_pages(map_.table().tree, step);
  }

  static std::uint64_t address_of(std::uint64_t region, const BlockMapping& mapping, std::uint32_t block) {
    return mapping.source == Source::base ? region * kRegionBlocks + block
                                          : mapping.address + block - mapping.blocks.first;
  }

  void add(Member member, const Contents& contents, Members members = {}) {
    member.uuid = Uuid::random();
    member.blocks = kBlocks;
    contents_[member.uuid] = contents;
    members.push_back(member);
    map_.set_members(std::move(members), base_granules_);
  }

  void snapshot(std::size_t disk) {
    Members members = map_.members();
    const View view = std::exchange(members[disk].view, members[disk].view.next_epoch());
    add({.kind = random_() % 4 == 0 ? Kind::borrowing_snapshot : Kind::snapshot, .view = view},
        contents_.at(members[disk].uuid), members);
  }

  void branch(const Member& source, bool clone) {
    Members members = map_.members();
    const View view = source.view.branch(++branches_);
    if (clone) return add({.kind = Kind::thin_disk, .view = view}, contents_.at(source.uuid), members);
    members.front().view = view;
    contents_.at(members.front().uuid) = contents_.at(source.uuid);
    map_.set_members(std::move(members), base_granules_);
  }

  void remove(std::size_t who) {
    Members members = map_.members();
    members.erase(members.begin() + static_cast<std::ptrdiff_t>(who));
    map_.set_members(std::move(members), base_granules_);
  }

  BlockMappings allocate(BlockRun blocks) {
    std::vector<DeviceRun> runs;
    REQUIRE(paged([&] { return map_.allocator().allocate(blocks.count, runs); }));
    BlockMappings places;
    for (const DeviceRun& run : runs) {
      places.push_back({{blocks.first, run.count}, Source::data, run.address});
      blocks.first += run.count;
    }
    return places;
  }

  void apply(const Transaction& transaction) {
    REQUIRE(transaction.items.size() <= Batch::kMostItems);
    if (!transaction.items.empty()) map_.apply(transaction);
  }

  // Whatever the map calls exclusive is overwritten in place, which would show if another saw it.
  void change(std::size_t who, bool unmap) {
    const std::uint64_t region = random_() % kRegions;
    BlockRun blocks{static_cast<std::uint32_t>(random_() % kRegionBlocks)};
    blocks.count = 1 + static_cast<std::uint32_t>(random_() % std::min(random_() % 4 == 0 ? 256U : 5U,
                                                                       kRegionBlocks - blocks.first));
    BlockMappings found;
    paged([&] { map_.resolve(who, region, blocks, found); });
    const BlockSet in_place = unmap ? BlockSet() : paged([&] { return map_.exclusive(who, region, blocks); });
    BlockMappings fresh;
    (BlockSet(blocks) - in_place).for_each_run([&](BlockRun run) {
      std::ranges::copy(unmap ? BlockMappings{{run}} : allocate(run), std::back_inserter(fresh));
    });
    if (!fresh.empty()) apply(paged([&] { return map_.remap(who, region, fresh); }));

    paged([&] { map_.resolve(who, region, blocks, found); });
    for (const BlockMapping& mapping : found) {
      REQUIRE((mapping.source == Source::hole) == unmap);
      for (std::uint32_t block = mapping.blocks.first; block < mapping.blocks.end(); ++block) {
        contents_.at(map_.members()[who].uuid)[region * kRegionBlocks + block] =
            unmap ? 0 : device_[address_of(region, mapping, block)] = ++written_;
      }
    }
    if (map_.free() < 2 * kBlocks) pass();
  }

  void commit() {
    map_.seal();
    map_.made_durable();
  }

  void checkpoint() {
    Table& table = map_.table();
    table.frozen = std::exchange(table.durable, {});
    TreeWriter writer(table.tree, table.frozen);
    pages_.write(table.tree, writer);
    check(0);
    writer.commit();
    table.frozen = {};
  }

  void move_all(std::uint64_t region) {
    for (;;) {
      std::vector<Move> moves;
      for (const Move& move : paged([&] { return map_.plan_moves(region, BlockSet(kWholeRegion)); })) {
        for (const BlockMapping& to :
             move.to.source == Source::base ? BlockMappings{move.to} : allocate(move.to.blocks)) {
          moves.push_back({move.from, to});
          moves.back().from.blocks = to.blocks;
          for (std::uint32_t block = to.blocks.first; block < to.blocks.end(); ++block) {
            device_[address_of(region, to, block)] =
                move.from.source == Source::hole ? 0 : device_.at(address_of(region, move.from, block));
          }
        }
      }
      if (moves.empty()) return;
      apply(paged([&] { return map_.move(region, moves); }));
    }
  }

  // Tenants write between its regions.
  void pass() {
    map_.begin_pass();
    while (const std::optional<std::uint64_t> region = paged([&] { return map_.next_region(); })) {
      for (Transaction garbage; !(garbage = paged([&] { return map_.collect(*region); })).items.empty();)
        apply(garbage);
      move_all(*region);
      paged([&] { return map_.finish_region(); });
      commit();
      if (map_.members().size() > 1 && map_.free() > 4 * kBlocks) change(0, false);
    }
    commit();
    commit();
  }

  void evacuate() {
    pass();
    const Extent fence{kSpace.first + random_() % (kSpace.count - 3), 3};
    map_.allocator().set_fence({fence});
    pass();
    Extents empty;
    paged([&] { map_.allocator().find_empty(fence, empty); });
    CHECK(empty == Extents{fence});
    map_.allocator().set_fence({});
  }

  // Each block's place, or UINT64_MAX for a hole.
  std::vector<std::uint64_t> places_of(std::size_t who) {
    std::vector<std::uint64_t> places;
    BlockMappings found;
    for (std::uint64_t region = 0; region < kRegions; ++region) {
      paged([&] { map_.resolve(who, region, kWholeRegion, found); });
      for (const BlockMapping& mapping : found) {
        for (std::uint32_t block = mapping.blocks.first; block < mapping.blocks.end(); ++block) {
          places.push_back(mapping.source == Source::hole ? UINT64_MAX : address_of(region, mapping, block));
        }
      }
    }
    return places;
  }

  void check(std::size_t who) {
    const Member& member = map_.members()[who];
    const std::vector<std::uint64_t> places = places_of(who);
    Contents found;
    for (const std::uint64_t place : places) found.push_back(place == UINT64_MAX ? 0 : device_.at(place));
    REQUIRE((found == contents_.at(member.uuid)));

    std::vector<std::uint64_t> own = places;
    for (std::size_t other = 0; other < map_.members().size(); ++other) {
      if (other == who || (member.is_lasting() && !map_.members()[other].is_lasting())) continue;
      std::ranges::transform(own, places_of(other), own.begin(),
                             [](std::uint64_t a, std::uint64_t b) { return a == b ? UINT64_MAX : a; });
    }
    const auto mapped = [](const auto& all) { return std::ssize(all) - std::ranges::count(all, UINT64_MAX); };
    REQUIRE(member.usage.exclusive <= mapped(own));
    if (!map_.pass_is_due()) REQUIRE((member.usage == MemberUsage{mapped(places), mapped(own)}));
  }

  std::mt19937_64 random_;
  const std::uint64_t base_granules_;
  PageCache cache_{12};
  BlockMap map_{cache_, {}, {}};
  MemoryPages pages_;
  std::map<Uuid, Contents> contents_;
  std::vector<std::uint64_t> device_ = std::vector<std::uint64_t>(kSpace.end() * kRegionBlocks, UINT64_MAX);
  std::uint64_t written_ = 0;
  std::uint64_t branches_ = 0;
};

TEST_CASE(
    "each member reads what a plain copy would have, its usage is counted exactly, and no block leaks") {
  for (std::uint64_t seed = 0; seed < 24; ++seed) {
    CAPTURE(seed);
    Model model(seed);
    for (int step = 0; step < 600; ++step) model.step();
    model.check_end();
  }
}

TEST_CASE("a map keeps free what its reserved disks may still need, and no more than all their copies") {
  const auto member = [](Kind kind, std::int64_t exclusive, std::uint64_t reserved = 0) {
    return Member{.kind = kind, .blocks = 1000, .reserved = reserved, .usage = {1000, exclusive}};
  };
  const auto promised = [](const Members& members, std::uint64_t used) {
    return promised_blocks(members, 1024, used);
  };
  CHECK(promised({member(Kind::reserved_disk, 0)}, 0) == 0);
  CHECK(promised({member(Kind::reserved_disk, 300), member(Kind::snapshot, 300)}, 300) == 700);
  CHECK(promised({member(Kind::reserved_disk, 0), member(Kind::snapshot, 300), member(Kind::snapshot, 0)},
                 300) == 1000);
  CHECK(promised({member(Kind::reserved_disk, 1000), member(Kind::limited_snapshot, 30, 100)}, 30) == 70);
  CHECK(promised({member(Kind::reserved_disk, 1000), member(Kind::borrowing_snapshot, 30)}, 30) == 0);
  CHECK(promised({member(Kind::reserved_disk, 0), member(Kind::reserved_disk, 0)}, 0) == 1000);
  CHECK(promised({member(Kind::reserved_disk, 0), member(Kind::thin_disk, 0)}, 0) == 1000);
  CHECK(promised({member(Kind::thin_disk, 0), member(Kind::snapshot, 0)}, 500) == 0);
}

}  // namespace
}  // namespace fairdisk::store
