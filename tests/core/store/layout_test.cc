#include "core/store/layout.h"

#include <doctest/doctest.h>

#include <random>

namespace fairdisk::store {
namespace {

Extents place(Label& label, const std::string& name, std::uint64_t size) {
  const DiskSpec spec{name, size};
  return place_disks(label, {&spec, 1});
}

void drop(Label& label, const std::string& name) {
  std::erase_if(label.disks, [&](const DiskRecord& disk) { return disk.name == name; });
}

TEST_CASE("a lookup gives the device's offset and what is left of the extent") {
  const ExtentMap map(Extents{{20, 3}, {11, 1}});
  CHECK(map.locate(0).offset == 20 * kMiB);
  CHECK(map.locate(0).length == 3 * kMiB);
  CHECK(map.locate(3 * kMiB - 1).length == 1);
  CHECK(map.locate(3 * kMiB).offset == 11 * kMiB);
  CHECK(map.locate(4 * kMiB - 1).offset == 12 * kMiB - 1);
}

TEST_CASE("a pool keeps little for itself") {
  CHECK(new_label(kMinPoolSize).capacity() == 3 * kMiB);
  CHECK(new_label(kGiB).capacity() == kGiB - 17 * kMiB);
  CHECK(new_label(kTiB).capacity() == kTiB - 265 * kMiB);
  CHECK_THROWS_AS(new_label(kMinPoolSize - 1), UsageError);
}

TEST_CASE("a size that does not fit is refused with the disk's name and what is left") {
  Label label = new_label(64 * kMiB);
  place(label, "a", 40 * kMiB);
  CHECK_NOTHROW(check_fit(label, std::vector<DiskSpec>{{"b", 11 * kMiB}}));
  CHECK_NOTHROW(check_fit(label, std::vector<DiskSpec>{{"a", 51 * kMiB}}));
  CHECK_THROWS_WITH_AS(check_fit(label, std::vector<DiskSpec>{{"b", 11 * kMiB + 512}}),
                       doctest::Contains("leave 11MiB"), DiskSizeError);
  CHECK_THROWS_WITH_AS(check_fit(label, std::vector<DiskSpec>{{"b", ~std::uint64_t{511}}}),
                       doctest::Contains("4PiB"), DiskSizeError);
}

TEST_CASE("no disk shrinks, or has a size that is not whole sectors") {
  Label label = new_label(64 * kMiB);
  place(label, "a", 1024);
  CHECK_THROWS_WITH_AS(place(label, "a", 512), doctest::Contains("cannot shrink"), DiskSizeError);
  CHECK_THROWS_AS(place(label, "b", 0), DiskSizeError);
  CHECK_THROWS_AS(place(label, "c", 513), DiskSizeError);
}

TEST_CASE("a disk stays in one piece where it can") {
  Label label = new_label(64 * kMiB);
  for (const char* name : {"a", "b", "c"}) place(label, name, 4 * kMiB);
  drop(label, "a");
  place(label, "c", 6 * kMiB);
  place(label, "d", 5 * kMiB);
  CHECK(label.find("c")->extents.size() == 1);
  CHECK(label.find("d")->extents.size() == 1);
}

TEST_CASE("the zero map grows with the pool, even with a full one") {
  constexpr std::uint64_t kCovered = kGranule / kZeroMapSector * 508 * 8 * kGranule;  // by one granule of it
  Label label = new_label(kCovered);
  place(label, "a", label.capacity());
  CHECK(granules_in(grow_label(label, kCovered + kMiB)) == 1);
  CHECK(granules_in(grow_label(label, 20 * kTiB)) == 1);
  CHECK(grow_label(label, 21 * kTiB).empty());
  CHECK_NOTHROW(encode_label(label));
}

TEST_CASE("whatever is made, grown and removed, no data moves and all free space can be used") {
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    CAPTURE(seed);
    std::mt19937_64 random(seed);
    Label label = new_label(200 * kMiB);
    for (int step = 0; step < 200; ++step) {
      const std::string name = std::to_string(random() % 12);
      if (random() % 3 == 0) drop(label, name);
      if (random() % 30 == 0) grow_label(label, (label.granules + random() % 9) * kGranule);
      if (label.free_bytes() == 0) continue;

      const DiskRecord before = label.find(name) != nullptr ? *label.find(name) : DiskRecord{};
      const std::uint64_t more = std::min(label.free_bytes(), (1 + random() % 60000) * kDiskSizeUnit);
      const Extents gained = place(label, name, before.size + more);
      REQUIRE(granules_in(gained) == granules_for(before.size + more) - granules_for(before.size));
      REQUIRE_NOTHROW(encode_label(label));  // checks range and overlap
      const ExtentMap was(before.extents);
      const ExtentMap is(label.find(name)->extents);
      for (std::uint64_t at = 0; at < before.size; at += kGranule) {
        REQUIRE(was.locate(at).offset == is.locate(at).offset);
      }
    }
  }
}

}  // namespace
}  // namespace fairdisk::store
