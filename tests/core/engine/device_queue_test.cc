#include "core/engine/issue/device_queue.h"

#include <doctest/doctest.h>
#include <sys/mman.h>

#include "core/engine/scheduler/scheduler.h"
#include "core/engine/threads/system_runtime.h"
#include "tests/core/engine/rig.h"

namespace fairdisk::engine {

TEST_CASE("more operations than the queue has records or the ring has entries all finish") {
  struct Read : Operation {
    void finished() override { ++*count; }
    std::size_t* count = nullptr;
  };
  const Fd file(memfd_create("device", 0));
  REQUIRE(::ftruncate(file.get(), store::kGranule) == 0);
  const store::DeviceTraits traits{.fd = file.get()};
  Mailbox mailbox;
  SystemRuntime runtime(mailbox, 8);
  ordering::LossRecord losses({}, {}, {});
  Scheduler scheduler(traits, losses, control::PolicyKind::none, tuning_for(1000));
  scheduler.open(runtime);
  ordering::ThreadFlushQueue flushes({}, 1);
  FaultCounts faults;
  DeviceQueue queue(runtime, traits, losses, faults, scheduler, flushes);

  Data room(512);
  std::size_t finished = 0;
  std::vector<Read> reads(3 * DeviceQueue::kMaxPieces);
  const control::NodeId node = scheduler.dispatcher().add_disk(control::kRoot, control::kDefaultWeight);
  for (Read& read : reads) {
    read.disk = node;
    read.length = control::Bytes(room.size());
    read.data = room.data();
    read.count = &finished;
    queue.start(read);
  }
  while (finished < reads.size()) {
    queue.issue();
    runtime.ring().enter(std::nullopt);
    runtime.ring().reap();
  }
  CHECK(std::ranges::all_of(reads, [](const Read& read) { return read.done() && read.error == 0; }));
}

}  // namespace fairdisk::engine
