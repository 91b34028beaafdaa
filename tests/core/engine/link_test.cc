// Both ends of a wire, stepped by hand on one thread, so that each test fixes the order of a race.
#include <doctest/doctest.h>
#include <poll.h>
#include <sys/mman.h>

#include <vector>

#include "core/engine/hub.h"
#include "core/engine/remote_link.h"
#include "core/store/label.h"
#include "tests/core/engine/rig.h"

namespace fairdisk::engine {
namespace {

bool has_rung(const Bell& bell) {
  pollfd entry{.fd = bell.fd(), .events = POLLIN};
  if (::poll(&entry, 1, 0) == 0) return false;
  bell.wait();
  return true;
}

// Time stands still, and the policy lets everything go at once.
struct TwoLinks {
  TwoLinks() {
    hub.open({&ring, &now});
    remote.open({&ring, &now});
    hub.connect(wire);
  }

  void enqueue(Order& order, control::NodeId to) {
    order.disk = to;
    order.length = control::kPage;
    remote.enqueue(order);
  }
  void turn_hub() {
    hub.receive();
    REQUIRE_FALSE(hub.next());
    hub.send();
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
  const control::Instant now{std::chrono::hours(1)};
  store::Ring ring{8};
  store::LossRecord losses{{}, {}};
  const Bell hubs_bell;
  const Bell remotes_bell;
  Wire wire{hubs_bell, remotes_bell};
  Hub hub{{.fd = file.get()}, losses, control::PolicyKind::none, tuning_for(1000), hubs_bell};
  RemoteLink remote{wire};
  const control::NodeId disk = hub.dispatcher().add_disk(control::kRoot, control::kDefaultWeight);
  const control::NodeId neighbour = hub.dispatcher().add_disk(control::kRoot, control::kDefaultWeight);
};

}  // namespace

TEST_CASE_FIXTURE(TwoLinks, "each end of a wire is woken if it sleeps, and does not sleep on a message") {
  Order order;
  hub.arm(true);
  enqueue(order, disk);
  CHECK(remote.arm(true) == now);  // the order has yet to leave
  remote.send();
  CHECK(has_rung(hubs_bell));
  CHECK(hub.arm(true) == now);

  CHECK(remote.arm(true) == control::kNever);
  turn_hub();
  CHECK(has_rung(remotes_bell));
  CHECK(remote.arm(true) == now);
  CHECK(turn_remote() == 1);
  CHECK_FALSE(has_rung(hubs_bell));  // it is awake
}

TEST_CASE_FIXTURE(TwoLinks,
                  "a cancelled order is never issued, wherever its grant is, and can be used again") {
  Order order;
  enqueue(order, disk);
  SUBCASE("the hub has not heard of it") {}
  SUBCASE("the grant is on its way") {
    remote.send();
    turn_hub();
  }
  SUBCASE("the grant has arrived") {
    remote.send();
    turn_hub();
    remote.receive();
  }
  remote.cancel(order);
  CHECK(order.done());
  CHECK_FALSE(remote.is_clear_of(disk));

  enqueue(order, neighbour);
  remote.send();
  turn_hub();
  CHECK(turn_remote() == 1);
  CHECK(remote.is_clear_of(disk));
  turn_hub();
  CHECK(std::ranges::all_of(wire.tickets, [](const Ticket& ticket) { return ticket.copy.done(); }));
}

// A saturated thread has some completion to send whenever it is asked.
TEST_CASE_FIXTURE(TwoLinks, "a busy neighbour on its thread does not hold up a disk's removal") {
  Order order;
  enqueue(order, neighbour);
  CHECK(remote.is_clear_of(disk));
  CHECK_FALSE(remote.is_clear_of(neighbour));
  turn_hub();
  CHECK(turn_remote() == 1);
}

TEST_CASE_FIXTURE(TwoLinks, "more orders than a wire holds are all granted") {
  std::vector<Order> orders(5000);
  for (Order& order : orders) enqueue(order, disk);
  std::size_t granted = 0;
  for (int round = 0; round < 10; ++round, turn_hub()) granted += turn_remote();
  CHECK(granted == orders.size());
  CHECK(remote.is_clear_of(disk));
}

TEST_CASE_FIXTURE(TwoLinks,
                  "the hub ends last, and the other thread only once its cancellations are confirmed") {
  Order order;
  enqueue(order, disk);
  remote.cancel(order);
  CHECK_FALSE(remote.finish());
  remote.send();
  turn_hub();
  CHECK_FALSE(hub.finish());
  turn_remote();
  CHECK(remote.finish());
  turn_hub();
  CHECK(hub.finish());
}

}  // namespace fairdisk::engine
