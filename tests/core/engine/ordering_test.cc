#include <doctest/doctest.h>

#include <array>

#include "tests/core/engine/rig.h"

namespace fairdisk::engine {

TEST_CASE("an aligned write waits for a read-modify-write of its sector, and others do not") {
  Rig rig;
  const auto client = rig.connect("a");
  std::future<int> partial;
  const Fd pipe = rig.catch_next("a", false, [&] { partial = write_later(*client, filled(10, 1), 100); });

  std::future<int> whole = write_later(*client, filled(4096, 2), 0);
  CHECK(client->write(filled(4096, 3), 4096, false) == 0);
  CHECK(still_waits(whole));

  REQUIRE(::write(pipe.get(), Data(4096).data(), 4096) == 4096);  // the sector as it was
  CHECK(partial.get() == 0);
  CHECK(whole.get() == 0);
  CHECK((read(*client, 0, 4096) == filled(4096, 2)));
}

TEST_CASE("writes to different bytes of one sector, from two connections, lose nothing") {
  Rig rig;
  const std::array clients{rig.connect("a"), rig.connect("a")};
  const std::uint64_t start = Rig::kSeam - 1000;
  Data expected;
  std::vector<std::future<int>> writes;
  for (int index = 0; index < 32; ++index) {
    writes.push_back(write_later(*clients[index % 2], filled(77, index + 1), start + expected.size()));
    expected.resize(expected.size() + 77, static_cast<std::byte>(index + 1));
  }
  for (auto& write : writes) CHECK(write.get() == 0);
  CHECK((read(*clients[0], start, expected.size()) == expected));
}

TEST_CASE("a dead client's write at the device ends before a later connection's write to that place starts") {
  Rig rig;
  Doomed doomed(rig);
  std::future<int> old_write;
  const Fd pipe =
      rig.catch_next("a", true, [&] { old_write = write_later(*doomed.front_end, filled(4096, 1), 0); });
  doomed.own_client.reset();

  const auto successor = rig.connect("a");
  std::future<int> new_write = write_later(*successor, filled(4096, 2), 0);
  CHECK(successor->write(filled(4096, 3), 4096, false) == 0);
  CHECK(still_waits(new_write));
  CHECK(rig.statistics("a").connections == 1);

  drain(pipe);
  CHECK(new_write.get() == 0);
}

TEST_CASE("a dead client's waiting writes are dropped") {
  Rig rig;
  Doomed doomed(rig);
  std::future<int> first;
  const Fd pipe =
      rig.catch_next("a", false, [&] { first = write_later(*doomed.front_end, filled(10, 1), 0); });
  std::future<int> second = write_later(*doomed.front_end, filled(8192, 1), 0);
  REQUIRE(eventually([&] { return rig.statistics("a").queued == 1; }));
  doomed.own_client.reset();

  const auto successor = rig.connect("a");
  CHECK(rig.statistics("a").queued == 0);
  REQUIRE(::write(pipe.get(), Data(4096).data(), 4096) == 4096);
  CHECK(first.get() == ESHUTDOWN);
  CHECK(second.get() == ESHUTDOWN);
  CHECK((read(*successor, 0, 8192) == Data(8192)));
}

TEST_CASE("stopping answers what is at the device, and not what waits") {
  Rig rig;
  const auto client = rig.connect("a");
  std::future<int> issued;
  const Fd pipe = rig.catch_next("a", true, [&] { issued = write_later(*client, filled(4096, 1), 0); });
  std::future<int> waiting = write_later(*client, filled(1, 2), 0);
  REQUIRE(eventually([&] { return rig.statistics("a").queued == 1; }));

  std::future<int> stopped = std::async(std::launch::async, [&] { return rig.engine().stop() ? 0 : 1; });
  CHECK(still_waits(stopped));
  drain(pipe);
  CHECK(stopped.get() == 0);
  CHECK(issued.get() == 0);
  CHECK(waiting.get() == ESHUTDOWN);  // since no new engine came
}

TEST_CASE("stopping gives up on a device that hangs") {
  Rig rig;
  const auto client = rig.connect("a");
  std::future<int> hung;
  const Fd pipe = rig.catch_next("a", true, [&] { hung = write_later(*client, filled(4096, 1), 0); });
  CHECK_FALSE(rig.engine().stop());
  drain(pipe);
  CHECK(hung.get() == 0);
  CHECK(client->flush() == ESHUTDOWN);
}

}  // namespace fairdisk::engine
