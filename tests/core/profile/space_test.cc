#include "core/profile/space.h"

#include <doctest/doctest.h>

#include "core/store/open.h"
#include "tests/core/base/temp_dir.h"
#include "tests/core/profile/modelled.h"

namespace fairdisk::profile {
namespace {

TEST_CASE("a full pool has only its scratch area to spare") {
  const store::Label label = full_pool();
  CHECK(spare_extents(label) == store::Extents{label.scratch});
}

TEST_CASE("islands span the free space, however few there is time for") {
  const store::Label label = empty_pool();
  ModelledTarget target(sim::HardDisk{}, 10);
  const Space space = prepare_space(target, label);
  const auto [first, last] = std::ranges::minmax(space.islands);
  CHECK(space.islands.size() < 16);
  CHECK(last.first - first.first > label.granules / 2);
  CHECK(store::granules_in(space.dirty()) == target.written.size());
}

TEST_CASE("the real device refuses to change what is not spare") {
  const TempDir directory;
  const auto pool = store::open_pool({.path = directory.path() / "pool.img", .size = 32 * kMiB});
  pool->apply({.disks = {{.name = "a", .size = 4 * kMiB}}});
  const store::Label label = pool->label();
  const std::uint64_t disk = label.disks.front().extents.front().offset();
  const auto target = open_target(pool->device(), spare_extents(label));
  for (const Op op : {Op::write, Op::trim, Op::zero}) {
    CHECK_THROWS_AS(target->submit({op, 0, 4096}), Error);
    CHECK_THROWS_AS(target->submit({op, disk, 4096}), Error);
    CHECK_THROWS_AS(target->submit({op, disk - 4096, 8192}), Error);
  }
  target->submit({Op::read, disk, 4096});
  target->submit({Op::write, disk - 4096, 4096});
}

}  // namespace
}  // namespace fairdisk::profile
