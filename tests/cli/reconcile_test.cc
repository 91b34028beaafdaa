#include "cli/reconcile.h"

#include <doctest/doctest.h>
#include <fmt/core.h>
#include <sys/socket.h>

#include <array>

#include "cli/calibration.h"
#include "cli/pool_setup.h"
#include "core/channel/endpoint.h"

namespace fairdisk::cli {
namespace {

class Daemon {
 public:
  Daemon() { std::filesystem::remove(path_); }  // the pool holds it open

  // The engine's tree afterwards, as NAME<PARENT:WEIGHT.
  std::string apply(const std::string& tables) {
    const config::Config config = parse(tables);
    provide_disks(config, *pool_);
    reconcile(config, pool_->label(), engine_);
    return tree();
  }

  std::string tree() {
    std::string text;
    const auto add = [&](const engine::NodeStatistics& node) {
      text += fmt::format("{}<{}:{} ", node.name, node.parent, node.weight);
    };
    const engine::Snapshot snapshot = engine_.snapshot();
    for (const auto& group : snapshot.groups) add(group);
    for (const auto& disk : snapshot.disks) add(disk);
    return text;
  }

  Fd connect(std::string_view name) {
    std::array<int, 2> ends{};
    REQUIRE(::socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends.data()) == 0);
    const Uuid disk = pool_->label().find(name)->uuid;
    engine_.attach(disk,
                   std::make_unique<channel::Endpoint>(Fd(ends[0]), channel::Hello{.slots = 1, .window = 1},
                                                       channel::DiskInfo{.uuid = disk}));
    return Fd(ends[1]);
  }

 private:
  config::Config parse(const std::string& tables) const {
    return config::parse("control.policy = 'none'\ndevice.path = 'unused'\n" + tables, path_);
  }

  std::filesystem::path path_ =
      std::filesystem::temp_directory_path() / ("fairdisk-" + Uuid::random().text());
  std::unique_ptr<store::Pool> pool_ = store::open_pool({.path = path_, .size = 32 * kMiB});
  engine::Engine engine_{*pool_, control::PolicyKind::iocost, tuning_for({}, {})};
};

const std::string kNested = R"(
  groups = { inner = { parent = "outer" }, outer = { weight = 5 } }
  disks = { a = { size = "1MiB", group = "inner" }, b = { size = "1MiB", weight = 7 } })";

const std::string kNestedTree = "inner<outer:100 outer<:5 a<inner:100 b<:7 ";

TEST_CASE_FIXTURE(Daemon, "a config builds its tree, and a second time changes nothing") {
  CHECK(apply(kNested) == kNestedTree);
  CHECK(apply(kNested) == kNestedTree);
}

TEST_CASE_FIXTURE(Daemon, "a group and its parent can swap places") {
  apply(kNested);
  CHECK(apply(R"(
    groups = { outer = { parent = "inner" }, inner = {} }
    disks = { a = { size = "1MiB", weight = 9 }, b = { size = "1MiB", group = "outer" } })") ==
        "inner<:100 outer<inner:100 a<:9 b<outer:100 ");
}

TEST_CASE_FIXTURE(Daemon, "what leaves the config leaves the engine, and can come back") {
  apply(kNested);
  CHECK(apply("disks.c.size = '1MiB'") == "c<:100 ");
  CHECK(apply(kNested) == kNestedTree);
}

TEST_CASE_FIXTURE(Daemon, "nothing changes if a disk that is to go is in use") {
  apply(kNested);
  const Fd client = connect("b");
  CHECK_THROWS_AS(apply("disks.c.size = '1MiB'"), Error);
  CHECK(tree() == kNestedTree);
}

}  // namespace
}  // namespace fairdisk::cli
