#include "core/store/pool.h"

#include <doctest/doctest.h>

#include <future>

#include "tests/core/store/memory_device.h"

namespace fairdisk::store {
namespace {

using doctest::Contains;

constexpr std::uint64_t kSize = 32 * kMiB;

void check_refused_untouched(Medium& medium, const char* reason) {
  const std::uint64_t changes = medium.changes;
  CHECK_THROWS_WITH_AS(open_on(medium), Contains(reason), Error);
  CHECK(medium.changes == changes);
}

TEST_CASE("disks, settings and the profile last") {
  Medium medium(kSize);
  Pool pool = format_on(medium);
  pool.apply({{{"a", kMiB, Attributes{{"weight", "7"}}}},
              GroupAttributes{{"g", {{"k", "v"}}}},
              Attributes{{"p", "1"}}});
  pool.apply({{{"a", 2 * kMiB}, {"b", 512}}});
  const Label label = open_on(medium).label();
  CHECK(label == pool.label());
  CHECK(label.find("a")->settings.at("weight") == "7");
  CHECK(label.groups.contains("g"));
  CHECK(label.profile.contains("p"));
}

TEST_CASE("a change that is refused or has no effect writes nothing") {
  Medium medium(kSize);
  Pool pool = format_on(medium);
  pool.apply({{{"a", kMiB}}});
  const Label before = pool.label();
  const std::uint64_t changes = medium.changes;
  pool.apply({{{"a", kMiB}}});
  pool.remove_disk(Uuid::random());
  pool.grow();
  CHECK_THROWS_AS(pool.apply({{{"b", kMiB}, {"c", kSize}}}), DiskSizeError);
  CHECK_THROWS_AS(pool.apply({{{"\xff", kMiB}}}), UsageError);
  CHECK(pool.label() == before);
  CHECK(medium.changes == changes);
}

TEST_CASE("a disk that is made again is another disk, with none of the old data") {
  Medium medium(kSize);
  Pool pool = format_on(medium);
  pool.apply({{{"a", kMiB}}});
  const DiskRecord first = pool.label().disks[0];
  std::ranges::fill(granule_of(medium, first, 0), kOldData);
  pool.remove_disk(first.uuid);
  pool.apply({{{"a", kMiB}}});
  const DiskRecord second = pool.label().disks[0];
  CHECK(second.uuid != first.uuid);
  CHECK(second.extents == first.extents);
  CHECK(is_all(granule_of(medium, second, 0), std::byte{0}));
}

TEST_CASE("what cannot be zeroed at once stays unscrubbed until it is marked") {
  Medium medium(kSize);
  medium.fast_zeroing = kMiB;
  Pool pool = format_on(medium);
  pool.apply({{{"a", 3 * kMiB}}});
  const Uuid disk = pool.label().disks[0].uuid;
  CHECK(open_on(medium).unscrubbed(disk) == std::vector{false, true, true});
  const std::uint64_t first = pool.label().disks[0].extents[0].first;
  pool.mark_scrubbed(std::vector{first + 2});
  CHECK(pool.unscrubbed(disk) == std::vector{false, true, false});
  CHECK(open_on(medium).unscrubbed(disk) == std::vector{false, true, false});
  pool.mark_scrubbed(std::vector{first + 1});
  CHECK(pool.unscrubbed(disk).empty());
  CHECK_FALSE(open_on(medium).label().disks[0].unscrubbed);
}

TEST_CASE("what is unscrubbed can be asked while the pool waits for the device") {
  Medium medium(kSize);
  medium.fast_zeroing = kMiB;
  Pool pool = format_on(medium);
  pool.apply({{{"a", 2 * kMiB}}});
  const DiskRecord disk = pool.label().disks[0];

  std::future<std::vector<bool>> answer;
  medium.during_flush = [&] {
    if (answer.valid()) return;
    answer = std::async(std::launch::async, [&] { return pool.unscrubbed(disk.uuid); });
    CHECK(answer.wait_for(std::chrono::seconds(30)) == std::future_status::ready);
  };
  pool.mark_scrubbed(std::vector{disk.extents[0].first + 1});
  CHECK(answer.get() == std::vector{false, true});
}

TEST_CASE("granules stay unscrubbed if the zero map cannot be written or flushed") {
  for (const std::uint64_t steps : {1, 2}) {  // the first is the flush of the zeros
    Medium medium(kSize);
    medium.fast_zeroing = kMiB;
    Pool pool = format_on(medium);
    pool.apply({{{"a", 4 * kMiB}}});
    const Uuid disk = pool.label().disks[0].uuid;
    const std::uint64_t first = pool.label().disks[0].extents[0].first;
    const std::vector granules{first, first + 2};
    medium.steps_left = steps;
    CHECK_THROWS_AS(pool.mark_scrubbed(granules), SystemError);
    CHECK(pool.unscrubbed(disk) == std::vector{false, true, true, true});

    medium.steps_left = Medium::kUnlimited;
    CHECK(pool.mark_scrubbed(granules, pool.losses().failed_flushes()));
    CHECK(open_on(medium).unscrubbed(disk) == std::vector{false, true, false, true});
  }
}

TEST_CASE("stray bits in the zero map cannot cost a scrubbed disk its data when it grows") {
  Medium medium(kSize);
  format_on(medium).apply({{{"a", kMiB}}});
  std::ranges::fill(medium.at(kHeadGranules * kGranule, 512), std::byte{0xFF});
  medium.fast_zeroing = 0;
  Pool pool = open_on(medium);
  pool.apply({{{"a", 2 * kMiB}}});
  CHECK(pool.unscrubbed(pool.label().disks[0].uuid) == std::vector{false, true});
}

TEST_CASE("a bad sector in the zero map stops a pool only if an unscrubbed disk needs it") {
  Medium medium(kSize);
  format_on(medium).apply({{{"a", kMiB}}});
  std::ranges::fill(medium.at(kHeadGranules * kGranule, 512), std::byte{0xFF});
  medium.bad_sector = kHeadGranules * kGranule;
  medium.fast_zeroing = 0;
  open_on(medium).apply({{{"a", 2 * kMiB}}});
  const Pool mended = open_on(medium);
  CHECK(mended.unscrubbed(mended.label().disks[0].uuid) == std::vector{false, true});

  medium.bad_sector = kHeadGranules * kGranule;
  check_refused_untouched(medium, "the zero map of disk \"a\" is unreadable");
}

TEST_CASE("a label on a bad sector is rewritten from the other") {
  Medium medium(kSize);
  format_on(medium).apply({{{"a", kMiB}}});
  for (const std::uint64_t slot : {0, 1}) {
    medium.bad_sector = slot * kLabelSlot;
    CHECK(open_on(medium).label().find("a") != nullptr);
    CHECK(medium.bad_sector == Medium::kUnlimited);
  }
}

TEST_CASE("either label repairs the other, and no change is lost") {
  Medium medium(kSize);
  format_on(medium).apply({{{"a", kMiB}}});
  for (const std::uint64_t offset : {0 * kLabelSlot + 100, kLabelSlot, 0 * kLabelSlot, kLabelSlot + 100}) {
    medium.bytes[offset] ^= std::byte{1};
    CHECK(open_on(medium).label().find("a") != nullptr);
  }
}

TEST_CASE("a pool that cannot be trusted is refused, and not written to") {
  Medium medium(kSize);
  format_on(medium);
  SUBCASE("both labels damaged") {
    medium.bytes[100] = medium.bytes[kLabelSlot] = std::byte{0};
    check_refused_untouched(medium, "first: wrong checksum; second: missing");
  }
  SUBCASE("a shrunk device") {
    medium.bytes.resize(kSize - 512);
    check_refused_untouched(medium, "has shrunk");
    medium.bytes.resize(kMiB);
    check_refused_untouched(medium, "has shrunk");
  }
  SUBCASE("labels of two pools") {
    std::ranges::copy(encode_label(new_label(kSize)), medium.bytes.begin());
    check_refused_untouched(medium, "two pools");
  }
  SUBCASE("one label in a newer format") {
    // An empty body, version 3, and the CRC-32C of that.
    const auto slot = medium.at(kLabelSlot, 512);
    std::ranges::fill(slot.subspan(8), std::byte{0});
    std::memcpy(&slot[8], "\xc5\xe1\x39\x82\x03", 5);
    check_refused_untouched(medium, "format version 3");
  }
}

TEST_CASE("the pool grows with its device, open or not, and keeps its new tail clear") {
  Medium medium(kSize);
  Pool pool = format_on(medium);
  const std::uint64_t capacity = pool.label().capacity();
  medium.bytes.resize(kSize + 8 * kMiB + 512, kOldData);
  pool.grow();
  CHECK(pool.label().capacity() == capacity + 8 * kMiB);
  CHECK(is_all(medium.at(kSize + 6 * kMiB, 2 * kMiB + 512), std::byte{0}));
  medium.bytes.resize(kSize + 9 * kMiB);
  CHECK(open_on(medium).label().capacity() == capacity + 9 * kMiB);
}

}  // namespace
}  // namespace fairdisk::store
