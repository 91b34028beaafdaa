// A whole engine on two issue threads: disk "b" is on the scheduler's, and "a" on the other.
#include <doctest/doctest.h>

#include <thread>

#include "core/base/error.h"
#include "tests/core/engine/rig.h"

namespace fairdisk::engine {
namespace {

// Keeps a disk's queue full.
class Readers {
 public:
  Readers(Rig& rig, const std::string& disk) : client_(rig.connect(disk)) {
    for (int reader = 0; reader < 12; ++reader) {
      threads_.emplace_back([this](const std::stop_token& stop) {
        Data data(4096);
        while (!stop.stop_requested() && client_->read(data, 0) == 0) ++done;
      });
    }
  }
  std::atomic<int> done = 0;

 private:
  std::unique_ptr<channel::Client> client_;
  std::vector<std::jthread> threads_;
};

}  // namespace

TEST_CASE("weights hold between disks on different threads, either way round") {
  Rig rig({.iops = 200, .threads = 2});
  std::string heavy = "a";
  std::string light = "b";
  SUBCASE("the heavy disk is on the other thread") {}
  SUBCASE("the heavy disk is on the scheduler's thread") { std::swap(heavy, light); }
  rig.engine().change_disk(rig.uuid(heavy), {.weight = 300});
  const Readers more(rig, heavy);
  const Readers fewer(rig, light);

  // A busy machine can spoil a stretch. Without shares, each would come out even.
  CHECK(eventually([&] {
    const int more_before = more.done;
    const int fewer_before = fewer.done;
    return eventually([&] { return fewer.done >= fewer_before + 30; }) &&
           std::abs((more.done - more_before) - 3 * (fewer.done - fewer_before)) <= 15;
  }));
}

TEST_CASE("a client that vanishes with writes waiting in the scheduler leaves nothing, and its disk can go") {
  Rig rig({.threads = 2});
  rig.engine().change_disk(rig.uuid("a"), {.sla = {.iops = {.total = 0.01}}});
  const Readers neighbour(rig, "b");
  Doomed doomed(rig);
  // The cap lets one through. While its grant crosses from the scheduler, it would pass for one that waits.
  REQUIRE(doomed.front_end->write(filled(4096, 1), 0, false) == 0);
  std::vector<std::future<int>> writes;
  for (std::uint64_t page = 0; page < 8; ++page) {
    writes.push_back(write_later(*doomed.front_end, filled(4096, 1), page * 4096));
  }
  REQUIRE(eventually([&] { return rig.statistics("a").queued == writes.size(); }));
  CHECK_THROWS_AS(rig.engine().remove_disk(rig.uuid("a")), Busy);

  doomed.own_client.reset();
  rig.engine().remove_disk(rig.uuid("a"));
  for (std::future<int>& write : writes) CHECK(write.get() == ESHUTDOWN);

  rig.engine().add_disk(rig.uuid("a"), {});  // with the same node in the dispatcher
  CHECK(rig.connect("a")->write(filled(4096, 2), 0, true) == 0);
}

TEST_CASE("removal waits for a vanished client's write that the other thread has at the device") {
  Rig rig({.threads = 2});
  Doomed doomed(rig);
  std::future<int> write;
  const Fd pipe =
      rig.catch_next("a", true, [&] { write = write_later(*doomed.front_end, filled(4096, 1), 0); });
  doomed.own_client.reset();
  std::future<int> removal = std::async(std::launch::async, [&] {
    rig.engine().remove_disk(rig.uuid("a"));
    return 0;
  });
  CHECK(still_waits(removal));
  drain(pipe);
  CHECK(removal.get() == 0);
  CHECK(rig.connect("b")->flush() == 0);
}

TEST_CASE("both threads stop cleanly while requests cross between them") {
  Rig rig({.threads = 2});
  const Readers a(rig, "a");
  const Readers b(rig, "b");
  REQUIRE(eventually([&] { return a.done > 200 && b.done > 200; }));
  CHECK(rig.engine().stop());
}

}  // namespace fairdisk::engine
