#include "cli/manager.h"

#include <doctest/doctest.h>
#include <fmt/core.h>
#include <sys/socket.h>

#include <array>
#include <fstream>

#include "cli/calibration.h"
#include "core/channel/endpoint.h"
#include "core/store/open.h"
#include "tests/core/base/temp_dir.h"

namespace fairdisk::cli {
namespace {

struct Witness : DiskObserver {
  void disk_served(const ServedDisk& disk) override {
    heard += fmt::format("+{}:{} ", disk.settings.name, disk.settings.size / kMiB);
    if (fails) throw Error("no room for a socket");
  }
  void disk_gone(const ServedDisk& disk) override { heard += fmt::format("-{} ", disk.settings.name); }
  void check_settings(const config::DiskSettings& /*wanted*/) override {
    if (refuses) throw UsageError("not like that");
  }
  void check_unused(const ServedDisk& /*disk*/) override {
    if (refuses) throw Busy("it is mounted");
  }

  std::string heard;
  bool refuses = false;
  bool fails = false;
};

// The test's thread stands in for the management thread.
class Daemon {
 public:
  Manager& manager() { return manager_; }
  store::Label label() const { return pool_->label(); }

  // The engine's tree afterwards, as NAME<PARENT:WEIGHT.
  std::string apply(const std::string& tables) {
    write_config(tables);
    manager_.reload(true);
    return tree();
  }

  std::string tree() {
    std::string text;
    const auto add = [&](const engine::NodeStatistics& node) {
      text += fmt::format("{}<{}:{} ", node.name, node.parent, node.weight);
    };
    const engine::Statistics stats = engine_.statistics();
    for (const auto& group : stats.groups) add(group);
    for (const auto& disk : stats.disks) add(disk);
    return text;
  }

  Fd connect(std::string_view name) {
    std::array<int, 2> ends{};
    REQUIRE(::socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends.data()) == 0);
    const Uuid disk = pool_->label().find(name)->uuid;
    engine_.attach(disk, {},
                   std::make_unique<channel::Endpoint>(Fd(ends[0]), channel::Hello{.slots = 1, .window = 1},
                                                       channel::DiskInfo{.uuid = disk}));
    return Fd(ends[1]);
  }

 private:
  std::filesystem::path write_config(const std::string& tables) const {
    std::filesystem::path path = directory_.path() / "fairdisk.toml";
    std::ofstream(path) << "control.policy = 'none'\ndevice.path = 'pool'\n" << tables;
    return path;
  }

  TempDir directory_;
  config::Config first_ = config::load(write_config(""));
  std::unique_ptr<store::Pool> pool_ = store::open_pool({.path = first_.device.path, .size = 32 * kMiB});
  engine::Engine engine_{*pool_, control::PolicyKind::iocost, tuning_for(first_, pool_->label())};
  admin::Loop loop_;
  Manager manager_{first_, *pool_, engine_, loop_};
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
  const store::Label before = label();
  CHECK_THROWS_AS(apply("disks.c.size = '1MiB'"), Busy);
  CHECK(tree() == kNestedTree);
  CHECK((label() == before));
}

TEST_CASE_FIXTURE(Daemon, "an observer hears of the disks that there are, and then of each that changes") {
  apply(kNested);
  Witness witness;
  manager().observe(witness, Manager::Thread::management);
  manager().create_disk("c", {{"size", "2MiB"}});
  manager().change_disk("a", {.keys = {{"size", "3MiB"}}});
  manager().change_group("outer", {.keys = {{"weight", "6"}}});
  manager().remove_disk("b");
  apply("");
  CHECK(witness.heard == "+a:1 +b:1 +c:2 +a:3 -b -a ");
}

TEST_CASE_FIXTURE(Daemon, "what an observer refuses does not happen") {
  apply(kNested);
  Witness witness;
  manager().observe(witness, Manager::Thread::management);
  witness.refuses = true;
  const store::Label before = label();
  CHECK_THROWS_AS(manager().remove_disk("a"), Busy);
  CHECK_THROWS_AS(manager().create_disk("c", {{"size", "2MiB"}}), UsageError);
  CHECK_THROWS_AS(manager().change_disk("a", {.keys = {{"weight", "2"}}}), UsageError);
  CHECK(tree() == kNestedTree);
  CHECK((label() == before));
}

TEST_CASE_FIXTURE(Daemon, "a change that an observer cannot follow is taken back, and all hear of that") {
  Witness failing;
  Witness next;
  failing.fails = true;
  manager().observe(failing, Manager::Thread::management);
  manager().observe(next, Manager::Thread::management);
  CHECK_THROWS_WITH(manager().create_disk("c", {{"size", "2MiB"}}),
                    doctest::Contains("no room for a socket"));
  CHECK_THROWS_WITH(apply(kNested), doctest::Contains("nothing was changed"));
  CHECK(next.heard == "+c:2 -c +a:1 +b:1 -a -b ");
  CHECK(tree().empty());
  CHECK(label().disks.empty());
  failing.fails = false;
  manager().create_disk("c", {{"size", "2MiB"}});
  CHECK(tree() == "c<:100 ");
}

TEST_CASE_FIXTURE(Daemon, "notes stay with a disk through changes, and go with it") {
  manager().create_disk("c", {{"size", "2MiB"}}, {{"fs", "xfs"}});
  manager().change_disk("c", {.keys = {{"weight", "2"}}});
  CHECK(manager().notes("c") == store::Attributes{{"fs", "xfs"}});
  manager().set_notes("c", {{"weight", "3"}});
  CHECK(apply("") == "c<:2 ");
  CHECK(manager().notes("c") == store::Attributes{{"weight", "3"}});
  manager().remove_disk("c");
  manager().create_disk("c", {{"size", "2MiB"}});
  CHECK(manager().notes("c").empty());
}

}  // namespace
}  // namespace fairdisk::cli
