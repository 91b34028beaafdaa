#include <doctest/doctest.h>

#include "core/store/verification.h"
#include "tests/core/store/memory_device.h"

namespace fairdisk::store {
namespace {

constexpr std::byte kWritten{0x77};

// Full, with a disk of which the first granule is zeroed, the second written, and the rest unscrubbed.
Medium full_pool_of_format_1() {
  Medium medium(20 * kMiB);
  MemoryDevice device(medium);
  std::ranges::fill(medium.at(0, 7 * kMiB), std::byte{0});
  Label label = new_label(device.size());
  label.version = 1;
  LabelSlots(device).commit(device, label);

  medium.fast_zeroing = kMiB;
  Pool pool = open_on(medium);
  pool.apply({{{"a", label.capacity()}}});
  const DiskRecord disk = pool.label().disks.front();
  std::ranges::fill(granule_of(medium, disk, 1), kWritten);
  pool.mark_scrubbed(std::vector{disk.extents.front().first + 1});
  return medium;
}

const Change kThinDisk{.disks = {{.name = "thin", .size = kGiB, .thin = true}}};

TEST_CASE("a pool keeps format 1 until a change needs a map, and is not migrated for one that is refused") {
  Medium medium = full_pool_of_format_1();
  Pool pool = open_on(medium);
  pool.apply({.profile = Attributes{{"key", "value"}}});
  CHECK_THROWS_AS(pool.apply({.snapshots = {{pool.label().disks.front().uuid, "s"}}}), DiskSizeError);
  CHECK(open_on(medium).label().version == 1);
  CHECK(verify(MemoryDevice(medium)).empty());
}

TEST_CASE("a full pool migrates, and a power cut at any step leaves it whole in one format or the other") {
  const Medium before = full_pool_of_format_1();
  std::set<std::uint32_t> versions;
  std::mt19937_64 random(1);
  for (std::uint64_t round = 0; round < 48; ++round) {
    CAPTURE(round);
    Medium medium = before;
    Pool pool = open_on(medium);
    const Label old = pool.label();
    medium.steps_left = round / 4;
    bool made = true;
    try {
      pool.apply(kThinDisk);
    } catch (const SystemError&) {
      made = false;
    }
    medium.cut_power(random);

    const Pool reopened = open_on(medium);
    const Label label = reopened.label();
    versions.insert(label.version);
    CHECK((label.find("thin") != nullptr || !made));
    CHECK(label.disks.front() == old.disks.front());
    CHECK(label.capacity() == old.capacity());
    CHECK(reopened.unscrubbed(old.disks.front().uuid) ==
          std::vector{false, false, true, true, true, true, true});
    CHECK(is_all(granule_of(medium, label.disks.front(), 1), kWritten));
    CHECK(verify(MemoryDevice(medium)).empty());
  }
  CHECK(versions == std::set<std::uint32_t>{1, 2});
}

TEST_CASE("a flipped bit in a zero map that is needed stops the pool from opening, and verify names it") {
  Medium medium = full_pool_of_format_1();
  open_on(medium).apply(kThinDisk);
  medium.bytes[open_on(medium).label().zero_map.front().offset() + 1] ^= std::byte{0x10};
  CHECK_THROWS_WITH_AS(open_on(medium), doctest::Contains("sector 0 has the wrong checksum"), Error);
  CHECK(verify(MemoryDevice(medium)) ==
        std::vector<std::string>{"the zero map: sector 0 has the wrong checksum"});
}

}  // namespace
}  // namespace fairdisk::store
