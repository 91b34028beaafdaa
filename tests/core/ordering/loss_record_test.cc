#include "core/ordering/loss_record.h"

#include <doctest/doctest.h>

#include <future>
#include <utility>

#include "tests/core/base/temp_dir.h"
#include "tests/core/store/memory_device.h"

namespace fairdisk::ordering {
namespace {

TEST_CASE(
    "the next process finds the losses and unflushed writes, and doubts the disks that it does not find") {
  const TempDir directory;
  const Uuid clean = Uuid::random(), written = Uuid::random(), gone = Uuid::random(),
             unknown = Uuid::random();
  {
    LossRecord record(directory.path(), {}, std::array{gone, clean, written});
    record.note_all_flushed();
    record.of(written).unflushed = record.of(gone).unflushed = 1;
    record.note_failed_flush();
  }
  LossRecord record(directory.path(), {}, std::array{unknown, written, clean});
  record.note_failed_flush();
  CHECK(record.of(clean).losses == 0);
  CHECK(record.of(written).losses == 2);
  CHECK(record.of(unknown).losses == 1);
}

TEST_CASE("disks can come and go without end, and inherit no losses") {
  LossRecord record({}, {}, {});
  for (std::uint64_t round = 0; round < std::uint64_t{2} * LossRecord::kEntries; ++round) {
    const Uuid disk{{1}};
    REQUIRE(record.of(disk).losses++ == 0);
    record.forget(disk);
  }
}

TEST_CASE(
    "a flush of the pool's fails if a flush or FUA write of the engine's, still under way, turns out to have "
    "lost its writes") {
  store::Medium medium(kMiB);
  LossRecord record({}, {}, {});
  const auto device = store::order_flushes(std::make_unique<store::MemoryDevice>(medium), record);
  device->write_zeros(0, store::kMaxSectorSize);
  const std::uint64_t round = record.engine_flushes.begin();
  std::future<void> flush = std::async(std::launch::async, [&] { device->flush(); });
  CHECK(flush.wait_for(std::chrono::milliseconds(50)) == std::future_status::timeout);
  record.note_failed_flush();
  record.engine_flushes.end(round);
  CHECK_THROWS_AS(flush.get(), SystemError);

  device->write_zeros(0, store::kMaxSectorSize);
  CHECK_NOTHROW(device->flush());
}

TEST_CASE("a stream of FUA writes that never runs dry keeps nobody waiting") {
  FlushesInFlight writes;
  std::uint64_t older = writes.begin();
  for (int flush = 0; flush < 5; ++flush) {
    const std::uint64_t moment = writes.now();
    CHECK_FALSE(writes.has_passed(moment));
    const std::uint64_t newer = writes.begin();
    writes.end(std::exchange(older, newer));
    CHECK(writes.has_passed(moment));
  }
}

TEST_CASE("a second flush also waits for the FUA writes that the first is waiting for") {
  FlushesInFlight writes;
  const std::uint64_t early = writes.begin();
  const std::uint64_t first = writes.now();
  CHECK_FALSE(writes.has_passed(first));
  const std::uint64_t second = writes.now();
  CHECK_FALSE(writes.has_passed(second));
  writes.end(early);
  CHECK(writes.has_passed(second));
  writes.begin();
  CHECK(writes.has_passed(first));
}

}  // namespace
}  // namespace fairdisk::ordering
