#include <doctest/doctest.h>

#include <fstream>

#include "core/base/error.h"
#include "core/engine/issue/connection.h"
#include "tests/core/engine/rig.h"

namespace fairdisk::engine {
namespace {

using namespace std::chrono_literals;
using control::Op;

std::ptrdiff_t open_descriptors() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
}

bool maps_a_channel() {
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    if (line.find("memfd:") != std::string::npos) return true;
  }
  return false;
}

}  // namespace

TEST_CASE("statistics count each kind of command, and groups sum the disks below them") {
  Rig rig;
  rig.engine().add_group("outer", {.weight = 300});
  rig.engine().add_group("inner", {.parent = "outer"});
  rig.engine().change_disk(rig.uuid("a"), {.parent = "inner", .weight = 7});
  rig.engine().change_disk(rig.uuid("b"), {.parent = "outer"});
  const auto a = rig.connect("a");
  const auto b = rig.connect("b");
  REQUIRE(a->write(filled(100, 1), 5, false) == 0);
  REQUIRE(a->flush() == 0);
  REQUIRE(b->write(filled(4096, 1), 0, false) == 0);
  read(*b, 0, 10);

  const Statistics stats = rig.engine().statistics();
  const DiskStatistics& disk = stats.disks.at(0);
  CHECK(disk.parent == "inner");
  CHECK(disk.weight == 7);
  CHECK(disk.total.traffic(Op::write).bytes == 100);
  CHECK(disk.total.traffic(Op::read).requests == 0);
  CHECK(disk.total.flush_latency.count() == 1);
  CHECK(disk.queued + disk.in_flight == 0);

  const NodeStatistics& outer = stats.groups.at(1);
  CHECK(stats.groups.at(0).total.requests() == 2);
  CHECK(outer.total.requests() == 4);
  CHECK(outer.total.write_latency.count() == 2);
  CHECK(outer.connections == 2);
}

TEST_CASE("a read-modify-write is charged for its read too") {
  Rig rig;
  REQUIRE(rig.connect("a")->write(filled(100, 1), 0, false) == 0);
  REQUIRE(rig.connect("b")->write(filled(4096, 1), 0, false) == 0);
  CHECK(rig.statistics("a").total.charged.count() ==
        doctest::Approx(2 * rig.statistics("b").total.charged.count()));
}

TEST_CASE("a command that is out of budget waits for the timer, and the wait is counted") {
  Rig rig({.iops = 20});
  const auto client = rig.connect("a");
  for (int round = 0; round < 3; ++round) read(*client, 0, 512 * kKiB);
  CHECK(rig.statistics("a").total.waited > 10ms);
}

TEST_CASE("changes that make no sense are refused") {
  Rig rig;
  Engine& engine = rig.engine();
  engine.add_group("outer", {});
  engine.add_group("inner", {.parent = "outer"});
  CHECK_THROWS_AS(engine.add_group("outer", {}), UsageError);
  CHECK_THROWS_AS(engine.add_group("lost", {.parent = "nowhere"}), UsageError);
  CHECK_THROWS_AS(engine.change_group("outer", {.parent = "inner"}), UsageError);
  CHECK_THROWS_AS(engine.remove_group("outer"), UsageError);
  CHECK_THROWS_AS(engine.add_disk(rig.uuid("a"), {}), UsageError);
  CHECK_THROWS_AS(engine.add_disk(Uuid::random(), {}), UsageError);
  CHECK_THROWS_AS(engine.change_disk(rig.uuid("a"), {.parent = "inner", .weight = 0}), UsageError);
  engine.remove_group("inner");
  CHECK(engine.statistics().groups.size() == 1);
  CHECK(engine.stop());
  CHECK_THROWS_AS(engine.statistics(), Error);
}

TEST_CASE("a disk can be removed once it has no connections, even while it is scrubbed") {
  Rig rig({.iops = 100, .fast_zeroing = false});
  auto client = rig.connect("a");
  CHECK_THROWS_AS(rig.engine().remove_disk(rig.uuid("a")), Error);
  client.reset();
  rig.engine().remove_disk(rig.uuid("a"));
  CHECK(rig.engine().statistics().disks.size() == 1);
}

TEST_CASE("connections that have ended leave no descriptor or mapping") {
  Rig rig;
  const std::ptrdiff_t before = open_descriptors();
  for (int round = 0; round < 20; ++round) read(*rig.connect("a"), 0, 4096);
  CHECK(eventually([&] { return open_descriptors() <= before && !maps_a_channel(); }));
  CHECK(rig.statistics("a").connections == 0);
}

TEST_CASE("the longest wait shrinks when more commands may be queued out of sight") {
  CHECK(max_wait_for(15, 16) == control::kMaxWait);
  CHECK(max_wait_for(16, 16) == control::kMaxWait / 8);
  CHECK(max_wait_for(256, 256) == control::kMaxWait);
}

}  // namespace fairdisk::engine
