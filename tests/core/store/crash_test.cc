// Random changes to a pool, cut short at random points by a killed process, a failing device or a loss
// of power, and checked against what had been acknowledged.
#include <doctest/doctest.h>

#include <map>
#include <optional>

#include "tests/core/store/memory_device.h"

namespace fairdisk::store {
namespace {

using Sizes = std::map<std::string, std::uint64_t>;

Sizes sizes_in(const Label& label) {
  Sizes sizes;
  for (const DiskRecord& disk : label.disks) sizes[disk.name] = disk.size;
  return sizes;
}

class Scenario {
 public:
  explicit Scenario(std::uint64_t seed) : random_(seed) {
    format_on(medium_);
    reopen();
  }

  void step() {
    medium_.fast_zeroing = random_() % 3 * kMiB;
    medium_.steps_left = random_() % 14;
    const Sizes before = sizes_in(pool_->label());
    intended_ = before;
    const bool acknowledged = attempt([&] { act(); });
    crash();
    const Sizes after = sizes_in(pool_->label());
    REQUIRE((after == intended_ || (!acknowledged && after == before)));
    for (const DiskRecord& disk : pool_->label().disks) check_contents(disk);
  }

 private:
  static constexpr std::byte kTenantData{0x77};

  template <typename Action>
  static bool attempt(Action action) {
    try {
      action();
      return true;
    } catch (const SystemError&) {
      return false;
    }
  }

  void reopen() { pool_.emplace(std::make_unique<MemoryDevice>(medium_)); }

  // Sometimes the process dies first, and the power goes while the next one is repairing.
  void crash() {
    if (random_() % 2 == 0) {
      medium_.steps_left = random_() % 4;
      attempt([&] { reopen(); });
    }
    medium_.cut_power(random_);
    reopen();
  }

  void act() {
    const Label label = pool_->label();
    const auto choice = random_() % 8;
    if (choice == 0) {
      medium_.bytes.resize(medium_.bytes.size() + kMiB, kOldData);
      return pool_->grow();
    }
    if (label.disks.empty() || (choice < 4 && label.free_bytes() >= 4 * kMiB)) return provide_two_disks();
    const DiskRecord& disk = label.disks[random_() % label.disks.size()];
    if (choice > 4) return write_to(disk);
    intended_.erase(disk.name);
    pool_->remove_disk(disk.uuid);
  }

  void provide_two_disks() {
    Change change;
    for (const char* prefix : {"a", "b"}) {
      const std::string name = prefix + std::to_string(random_() % 2);
      intended_[name] += (1 + random_() % 4096) * kDiskSizeUnit;
      const Attributes padding{{"padding", std::string(600, static_cast<char>('a' + random_() % 26))}};
      change.disks.push_back({name, intended_[name], padding});  // long enough for a label to tear
    }
    pool_->apply(change);
  }

  // As the engine does it: fill a granule, and have it marked before the write is acknowledged.
  void write_to(const DiskRecord& disk) {
    const std::uint64_t granule = random_() % granules_for(disk.size);
    const std::vector<bool> unscrubbed = pool_->unscrubbed(disk.uuid);
    if (unscrubbed.empty() || !unscrubbed[granule]) return;
    const std::uint64_t offset = ExtentMap(disk.extents).locate(granule * kGranule).offset;
    written_[{disk.uuid, granule}] = false;
    std::ranges::fill(medium_.change(offset, kGranule), kTenantData);
    pool_->mark_scrubbed(std::vector{offset / kGranule});
    written_[{disk.uuid, granule}] = true;
  }

  void check_contents(const DiskRecord& disk) {
    const std::vector<bool> unscrubbed = pool_->unscrubbed(disk.uuid);
    for (std::uint64_t granule = 0; granule < granules_for(disk.size); ++granule) {
      const auto write = written_.find({disk.uuid, granule});
      const bool tried = write != written_.end();
      if (!unscrubbed.empty() && unscrubbed[granule]) {
        REQUIRE_FALSE((tried && write->second));
      } else {
        REQUIRE(is_all(granule_of(medium_, disk, granule), tried ? kTenantData : std::byte{0}));
      }
    }
  }

  std::mt19937_64 random_;
  Medium medium_{28 * kMiB};
  std::optional<Pool> pool_;
  Sizes intended_;
  std::map<std::pair<Uuid, std::uint64_t>, bool> written_;  // whether it was acknowledged
};

TEST_CASE("a crash leaves the old state or the new, keeps what was acknowledged, and shows no old data") {
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    CAPTURE(seed);
    Scenario scenario(seed);
    for (int step = 0; step < 80; ++step) scenario.step();
  }
}

TEST_CASE("an interrupted format leaves a blank device or a pool") {
  std::mt19937_64 random(1);
  for (std::uint64_t steps = 0; steps < 12; ++steps) {
    CAPTURE(steps);
    Medium medium(kMinPoolSize, std::byte{0});
    medium.steps_left = steps;
    try {
      format_on(medium);
    } catch (const SystemError&) {
      medium.cut_power(random);
    }
    medium.steps_left = Medium::kUnlimited;
    if (!is_all(medium.bytes, std::byte{0})) CHECK_NOTHROW(open_on(medium));
  }
}

TEST_CASE("what a new engine finds in the device's cache is flushed before it is relied on") {
  Medium medium(kMinPoolSize);
  Pool killed = format_on(medium);
  medium.steps_left = 3;  // both copies are written, but the second is not flushed
  CHECK_THROWS_AS(killed.apply({.profile = Attributes{{"key", "value"}}}), SystemError);
  medium.steps_left = Medium::kUnlimited;
  open_on(medium);
  for (const auto& write : medium.unflushed) CHECK(write.offset >= 2 * kLabelSlot);
}

TEST_CASE("after a failed commit, the next one spares the label that is still whole") {
  std::mt19937_64 random(1);
  Medium medium(kMinPoolSize);
  format_on(medium);
  const auto profile = [](char fill) {
    return Change{.profile = Attributes{{"key", std::string(9000, fill)}}};
  };
  for (int round = 0; round < 30; ++round) {
    Pool pool = open_on(medium);
    medium.steps_left = 3;  // the second copy is written, but not flushed
    CHECK_THROWS_AS(pool.apply(profile('a')), SystemError);
    medium.steps_left = 1;
    CHECK_THROWS_AS(pool.apply(profile('b')), SystemError);
    medium.cut_power(random);
    REQUIRE_NOTHROW(open_on(medium).apply({.profile = Attributes{}}));
  }
}

}  // namespace
}  // namespace fairdisk::store
