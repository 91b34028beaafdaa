#include "core/control/dispatcher.h"

#include <doctest/doctest.h>

#include <deque>
#include <vector>

namespace fairdisk::control {
namespace {

using namespace std::chrono_literals;

// A read takes a millisecond, and four fill the device.
Tuning tuning(std::uint32_t depth = 4) {
  return {.model = linear_model({1e9, 1000, 1000, 1e9, 1000, 1000}), .depth = depth};
}

// Budgets bind before slots do.
Tuning throttled() {
  Tuning capped = tuning(1000);
  capped.qos.max_vrate = 1;
  return capped;
}

struct ByHand {
  explicit ByHand(PolicyKind policy, const Tuning& tuning) : dispatcher(policy, tuning) {}

  Request& send(NodeId disk, Op op = Op::read, Bytes length = kPage) {
    Request& request = requests.emplace_back(Request{.disk = disk, .op = op, .length = length});
    dispatcher.enqueue(request, now);
    return request;
  }

  std::vector<Piece> drain() {
    std::vector<Piece> pieces;
    while (const auto piece = dispatcher.next(now)) pieces.push_back(*piece);
    return pieces;
  }

  std::deque<Request> requests;
  Dispatcher dispatcher;
  Instant now{1h};
};

TEST_CASE("a request without budget waits for the timer, and goes when it rings") {
  ByHand hand(PolicyKind::iocost, throttled());
  const NodeId disk = hand.dispatcher.add_disk(kRoot, 100);
  for (int i = 0; i < 100; ++i) hand.send(disk);
  CHECK(hand.drain().size() == 25);  // half a period's budget
  const Instant wake = hand.dispatcher.wake_time();
  CHECK(nanoseconds(wake - hand.now) == doctest::Approx(1e6));
  hand.now = wake - 1us;
  CHECK(hand.drain().empty());
  hand.now = wake;
  CHECK(hand.drain().size() == 1);
}

TEST_CASE("a disk that is behind skips the line for a slot, but only with a few requests") {
  ByHand hand(PolicyKind::iocost, tuning());
  const NodeId hog = hand.dispatcher.add_disk(kRoot, 100);
  const NodeId light = hand.dispatcher.add_disk(kRoot, 100);
  for (int i = 0; i < 100; ++i) hand.send(hog);
  for (int round = 0; round < 10; ++round) {
    for (const Piece& piece : hand.drain()) hand.dispatcher.complete(piece, hand.now);
  }
  CHECK(hand.drain().size() <= 4);
  hand.now += 6ms;
  hand.drain();

  for (int i = 0; i < 5; ++i) hand.send(light);
  const std::vector<Piece> pieces = hand.drain();
  REQUIRE(pieces.size() == 2);
  CHECK(pieces[0].request->disk == light);
  CHECK(pieces[1].request->disk == light);
}

TEST_CASE("a donor takes its weight back on the issue path, without a plan") {
  ByHand hand(PolicyKind::iocost, throttled());
  const NodeId donor = hand.dispatcher.add_disk(kRoot, 100);
  hand.send(donor);
  hand.send(hand.dispatcher.add_disk(kRoot, 100));
  hand.drain();
  Report report;
  hand.dispatcher.report(hand.now += 50ms, report);
  hand.dispatcher.apply({.epoch = report.epoch, .donations = {{donor, 10}}}, hand.now);
  CHECK(hand.dispatcher.shares(donor).now.count() == doctest::Approx(10.0 / 110));

  hand.send(donor);
  CHECK(hand.drain().size() == 1);
  CHECK(hand.dispatcher.shares(donor).now.count() == doctest::Approx(10.0 / 110));
  for (int i = 0; i < 30; ++i) hand.send(donor);
  hand.drain();
  CHECK(hand.dispatcher.shares(donor).now.count() == doctest::Approx(0.5));
}

TEST_CASE("a command's later step keeps its place, and its age") {
  ByHand hand(PolicyKind::iocost, tuning());
  const NodeId disk = hand.dispatcher.add_disk(kRoot, 100);
  hand.send(disk);
  Request& step = hand.requests.emplace_back(Request{.disk = disk, .length = kPage, .since = hand.now - 1s});
  hand.dispatcher.enqueue(step, hand.now);
  CHECK(step.arrived == hand.now - 1s);
  CHECK(hand.drain().at(0).request == &step);
}

TEST_CASE("a cancelled request is never issued, and a cancelled rest of one neither") {
  for (const PolicyKind policy : {PolicyKind::iocost, PolicyKind::none}) {
    ByHand hand(policy, tuning());
    const NodeId disk = hand.dispatcher.add_disk(kRoot, 100);
    Request& large = hand.send(disk, Op::trim, kLargestTrim * 3);
    Request& small = hand.send(disk);
    const Piece first = hand.dispatcher.next(hand.now).value();
    CHECK(first.length == kLargestTrim);

    hand.dispatcher.cancel(small, hand.now);
    hand.dispatcher.cancel(large, hand.now);
    CHECK(small.done());
    CHECK_FALSE(large.done());
    CHECK(hand.drain().empty());
    hand.dispatcher.complete(first, hand.now);
    CHECK(large.done());
    hand.dispatcher.remove(disk);
  }
}

}  // namespace
}  // namespace fairdisk::control
