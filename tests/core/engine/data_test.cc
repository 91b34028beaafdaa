#include <doctest/doctest.h>
#include <linux/falloc.h>

#include <algorithm>
#include <random>

#include "tests/core/engine/rig.h"

namespace fairdisk::engine {
namespace {

// Often near the start of a granule, where extents and scrubbing make a difference.
std::pair<std::uint64_t, std::uint64_t> random_range(std::mt19937_64& random) {
  std::uint64_t offset = random() % Rig::kDiskSize;
  if (random() % 2 == 0) offset = (random() % 6 + 1) * kMiB - random() % 9000;
  if (random() % 4 == 0) offset = round_down(offset, 4096);
  const std::uint64_t longest = std::array<std::uint64_t, 4>{100, 9000, 9000, 2500 * kKiB}[random() % 4];
  return {offset, std::min(1 + random() % longest, Rig::kDiskSize - offset)};
}

void act_at_random(channel::Client& client, Data& mirror, std::mt19937_64& random) {
  const auto [offset, length] = random_range(random);
  const std::span part = std::span(mirror).subspan(offset, length);
  const bool fua = random() % 16 == 0;
  switch (random() % 6) {
    case 0:
      std::ranges::fill(part, std::byte{0});
      REQUIRE(client.zero(offset, length, fua) == 0);
      break;
    case 1:  // what is inside a trim may change, and nothing else
      REQUIRE(client.trim(offset, length, fua) == 0);
      REQUIRE(client.read(part, offset) == 0);
      break;
    case 2:
    case 3:
      std::ranges::generate(part, [n = random()]() mutable { return static_cast<std::byte>(++n % 251); });
      REQUIRE(client.write(part, offset, fua) == 0);
      break;
    default: REQUIRE(std::ranges::equal(read(client, offset, length), part));
  }
}

}  // namespace

TEST_CASE("commands of any alignment and size leave the bytes that they should, and no others") {
  RigOptions options;
  SUBCASE("under control") {}
  SUBCASE("without control") { options.policy = control::PolicyKind::none; }
  SUBCASE("while the disk is scrubbed") { options.fast_zeroing = false; }
  SUBCASE("when fast zeroing turns out not to work") { options.zero_mode = FALLOC_FL_PUNCH_HOLE; }
  Rig rig(options);
  Data mirror(Rig::kDiskSize);
  std::mt19937_64 random(1);
  auto client = rig.connect("a");
  for (int round = 0; round < 300; ++round) act_at_random(*client, mirror, random);
  client.reset();

  rig.restart();
  CHECK((read(*rig.connect("a"), 0, Rig::kDiskSize) == mirror));
  CHECK((read(*rig.connect("b"), 0, Rig::kDiskSize) == Data(Rig::kDiskSize)));
}

TEST_CASE("commands past the end are refused, counted, and change nothing") {
  Rig rig;
  const auto client = rig.connect("a");
  Data two = filled(2, 7);
  const std::uint64_t last = Rig::kDiskSize - 1;
  CHECK(client->write(two, last, false) == ENOSPC);
  CHECK(client->zero(last, 2, false) == ENOSPC);
  CHECK(client->trim(last, 2, false) == EINVAL);
  CHECK(client->read(two, last) == EINVAL);
  CHECK((read(*client, last, 1) == Data(1)));
  CHECK(rig.statistics("a").total.errors == 4);
}

TEST_CASE("a short read is continued where it stopped") {
  Rig rig;
  const auto client = rig.connect("a");
  REQUIRE(client->write(filled(4096, 2), 4096, false) == 0);
  std::future<Data> got;
  const Fd pipe = rig.catch_next(
      "a", false, [&] { got = std::async(std::launch::async, [&] { return read(*client, 0, 8192); }); });
  Data expected = filled(4096, 1);
  REQUIRE(::write(pipe.get(), expected.data(), expected.size()) == 4096);
  expected.resize(8192, std::byte{2});
  CHECK((got.get() == expected));
}

TEST_CASE("a device's errors reach the client as EIO, and end when the fault does") {
  Rig rig;
  const auto client = rig.connect("a");
  Data data = filled(kMiB, 1);
  rig.break_transfers(true);
  CHECK(client->write(data, 0, false) == EIO);
  CHECK(client->write(filled(1, 1), 1, false) == EIO);
  CHECK(client->read(data, 0) == EIO);
  rig.break_transfers(false);
  CHECK(client->write(data, 0, false) == 0);
  CHECK(rig.statistics("a").total.errors == 3);
  CHECK(rig.statistics("b").total.errors == 0);
}

TEST_CASE("after a failed flush, connections that had writes to lose fail theirs until they close") {
  Rig rig;
  const auto writer = rig.connect("a");
  const auto sibling = rig.connect("a");
  const auto neighbour = rig.connect("b");
  REQUIRE(neighbour->write(filled(4096, 1), 0, false) == 0);
  REQUIRE(neighbour->flush() == 0);
  REQUIRE(writer->write(filled(4096, 1), 0, false) == 0);

  rig.break_flushes(true);
  CHECK(neighbour->flush() == 0);
  CHECK(neighbour->zero(0, 4096, true) == EIO);
  rig.break_flushes(false);

  CHECK(writer->flush() == EIO);
  CHECK(writer->flush() == EIO);
  CHECK(sibling->flush() == EIO);
  CHECK((read(*writer, 0, 4096) == filled(4096, 1)));
  CHECK(rig.connect("a")->flush() == 0);
}

TEST_CASE("a flush waits for another disk's FUA write, which may have lost its data") {
  std::string flushed = "a", other = "b";
  SUBCASE("one way") {}
  SUBCASE("and the other, as they may be on different threads") { std::swap(flushed, other); }
  for (const bool fails : {false, true}) {
    Rig rig({.policy = control::PolicyKind::none});
    const auto writer = rig.connect(flushed);
    const auto neighbour = rig.connect(other);
    REQUIRE(writer->write(filled(4096, 1), 0, false) == 0);

    const Data data = filled(96 * kKiB, 2);  // more than a pipe takes, so the rest goes to the device
    std::future<int> fua;
    const Fd pipe = rig.catch_next(other, true, [&] {
      fua = std::async(std::launch::async, [&] { return neighbour->write(data, 0, true); });
    });
    std::future<int> flush = std::async(std::launch::async, [&] { return writer->flush(); });
    CHECK(still_waits(flush));

    rig.break_transfers(fails);
    drain(pipe);
    CHECK(fua.get() == (fails ? EIO : 0));
    CHECK(flush.get() == (fails ? EIO : 0));
  }
}

TEST_CASE("a disk with nothing unflushed sends the device no flush, and another's failure leaves it alone") {
  Rig rig;
  const auto client = rig.connect("a");
  const auto neighbour = rig.connect("b");
  REQUIRE(client->write(filled(4096, 1), 0, false) == 0);
  REQUIRE(client->flush() == 0);
  REQUIRE(client->write(filled(4096, 2), 0, true) == 0);
  REQUIRE(neighbour->write(filled(4096, 1), 0, false) == 0);
  rig.break_flushes(true);
  CHECK(client->flush() == 0);
  CHECK(rig.engine().statistics().faults.failed_flushes == 0);
  CHECK(neighbour->flush() == EIO);
  rig.break_flushes(false);
  CHECK(client->flush() == 0);
}

TEST_CASE("the background scrubs all that is left, unseen") {
  Rig rig({.fast_zeroing = false});
  REQUIRE(eventually([&] { return rig.statistics("a").unscrubbed_bytes == 0; }));
  REQUIRE(eventually([&] { return rig.statistics("b").unscrubbed_bytes == 0; }));
  CHECK(rig.pool().unscrubbed(rig.uuid("a")).empty());
  CHECK(rig.engine().statistics().disks.size() == 2);
  CHECK(rig.statistics("a").total.charged.count() == 0);
  CHECK((read(*rig.connect("a"), 0, Rig::kDiskSize) == Data(Rig::kDiskSize)));
}

TEST_CASE("an open connection can use what its disk has grown by, which reads as zeros") {
  RigOptions options;
  SUBCASE("with fast zeroing") {}
  SUBCASE("after the scrub") { options.fast_zeroing = false; }
  SUBCASE("during the scrub") { options = {.iops = 50, .fast_zeroing = false}; }
  Rig rig(options);
  if (options.iops > 50) REQUIRE(eventually([&] { return rig.statistics("b").unscrubbed_bytes == 0; }));
  const auto client = rig.connect("b");
  const std::uint64_t size = 8 * kMiB;
  CHECK(client->write(filled(512, 1), 0, false) == 0);
  CHECK(client->write(filled(512, 2), size - 512, false) == ENOSPC);

  rig.pool().apply({.disks = {{"b", size}}});
  rig.engine().grow_disk(rig.uuid("b"));
  rig.engine().retune(tuning_for(100'000));
  CHECK(client->write(filled(512, 2), size - 512, false) == 0);
  Data expected = filled(512, 1);
  expected.resize(size - 512);
  expected.resize(size, std::byte{2});
  CHECK((read(*client, 0, size) == expected));
  REQUIRE(eventually([&] { return rig.statistics("b").unscrubbed_bytes == 0; }));
  CHECK((read(*client, 0, size) == expected));
}

TEST_CASE("a write to unscrubbed space pays for the zeroing, and succeeds only once that is recorded") {
  Rig rig({.iops = 50, .fast_zeroing = false});  // the background needs seconds to reach the last granule
  const std::uint64_t offset = 5 * kMiB;
  const auto client = rig.connect("b");
  CHECK(rig.statistics("b").unscrubbed_bytes > 0);
  CHECK((read(*client, offset, kMiB) == Data(kMiB)));
  CHECK(rig.statistics("b").total.charged.count() == 0);

  rig.pool_cannot_flush = true;
  CHECK(client->write(filled(4096, 1), offset, false) == EIO);
  CHECK(control::to_duration(rig.statistics("b").total.charged) > std::chrono::milliseconds(300));
  rig.pool_cannot_flush = false;
  rig.engine().retune(tuning_for(100'000));

  CHECK(client->write(filled(4096, 2), offset, false) == 0);
  CHECK_FALSE(rig.pool().unscrubbed(rig.uuid("b")).at(5));
  Data expected = filled(4096, 2);
  expected.resize(kMiB);
  CHECK((read(*client, offset, kMiB) == expected));
}

}  // namespace fairdisk::engine
