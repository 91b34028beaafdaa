// Both ends of a queue pair, stepped by hand on one thread, so that each test fixes the request of a race.
#include <doctest/doctest.h>
#include <sys/mman.h>

#include <utility>
#include <vector>

#include "core/engine/scheduler/remote_link.h"
#include "core/engine/scheduler/scheduler.h"
#include "core/engine/threads/system_runtime.h"
#include "tests/core/engine/rig.h"

namespace fairdisk::engine {
namespace {

// Time stands still, and the policy lets everything go at once.
struct TwoLinks {
  TwoLinks() {
    scheduler.open(runtime);
    remote.open(runtime);
    scheduler.connect(queues);
  }

  void enqueue(SchedulerRequest& request, control::NodeId to) {
    request.disk = to;
    request.length = control::kPage;
    remote.enqueue(request);
  }
  void turn_scheduler() {
    scheduler.receive();
    REQUIRE_FALSE(scheduler.next());
    scheduler.send();
  }
  // Completes what is granted, and returns how many pieces that was.
  std::size_t turn_remote() {
    remote.receive();
    std::size_t pieces = 0;
    for (; const auto piece = remote.next(); ++pieces) remote.complete(*piece);
    remote.send();
    return pieces;
  }

  const Fd file{::memfd_create("device", 0)};
  Mailbox mailbox;
  SystemRuntime runtime{mailbox, 8};
  const control::Instant now = runtime.now();
  ordering::LossRecord losses{{}, {}, {}};
  bool scheduler_woken = false;
  bool remote_woken = false;
  QueuePair queues{[this] { scheduler_woken = true; }, [this] { remote_woken = true; }};
  Scheduler scheduler{{.fd = file.get()}, losses, control::PolicyKind::none, tuning_for(1000)};
  RemoteLink remote{queues};
  const control::NodeId disk = scheduler.dispatcher().add_disk(control::kRoot, control::kDefaultWeight);
  const control::NodeId neighbour = scheduler.dispatcher().add_disk(control::kRoot, control::kDefaultWeight);
};

}  // namespace

TEST_CASE_FIXTURE(TwoLinks,
                  "each end of a queue pair is woken if it sleeps, and does not sleep on a message") {
  SchedulerRequest request;
  scheduler.arm(true);
  enqueue(request, disk);
  CHECK(remote.arm(true) == now);  // the request has yet to leave
  remote.send();
  CHECK(std::exchange(scheduler_woken, false));
  CHECK(scheduler.arm(true) == now);

  CHECK(remote.arm(true) == control::kNever);
  turn_scheduler();
  CHECK(remote_woken);
  CHECK(remote.arm(true) == now);
  CHECK(turn_remote() == 1);
  CHECK_FALSE(scheduler_woken);  // it is awake
}

TEST_CASE_FIXTURE(TwoLinks,
                  "a cancelled request is never issued, wherever its grant is, and can be used again") {
  SchedulerRequest request;
  enqueue(request, disk);
  SUBCASE("the scheduler has not heard of it") {}
  SUBCASE("the grant is on its way") {
    remote.send();
    turn_scheduler();
  }
  SUBCASE("the grant has arrived") {
    remote.send();
    turn_scheduler();
    remote.receive();
  }
  remote.cancel(request);
  CHECK(request.done());
  CHECK_FALSE(remote.is_clear_of(disk));

  enqueue(request, neighbour);
  remote.send();
  turn_scheduler();
  CHECK(turn_remote() == 1);
  CHECK(remote.is_clear_of(disk));
  turn_scheduler();
  CHECK(std::ranges::all_of(queues.proxies, [](const Proxy& proxy) { return proxy.copy.done(); }));
}

// A saturated thread has some completion to send whenever it is asked.
TEST_CASE_FIXTURE(TwoLinks, "a busy neighbour on its thread does not hold up a disk's removal") {
  SchedulerRequest request;
  enqueue(request, neighbour);
  CHECK(remote.is_clear_of(disk));
  CHECK_FALSE(remote.is_clear_of(neighbour));
  turn_scheduler();
  CHECK(turn_remote() == 1);
}

TEST_CASE_FIXTURE(TwoLinks, "more requests than a queue pair holds are all granted") {
  std::vector<SchedulerRequest> requests(5000);
  for (SchedulerRequest& request : requests) enqueue(request, disk);
  std::size_t granted = 0;
  for (int round = 0; round < 10; ++round, turn_scheduler()) granted += turn_remote();
  CHECK(granted == requests.size());
  CHECK(remote.is_clear_of(disk));
}

TEST_CASE_FIXTURE(TwoLinks,
                  "the scheduler ends last, and the other thread only once its cancellations are confirmed") {
  SchedulerRequest request;
  enqueue(request, disk);
  remote.cancel(request);
  CHECK_FALSE(remote.finish());
  remote.send();
  turn_scheduler();
  CHECK_FALSE(scheduler.finish());
  turn_remote();
  CHECK(remote.finish());
  turn_scheduler();
  CHECK(scheduler.finish());
}

}  // namespace fairdisk::engine
