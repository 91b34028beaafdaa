#include "core/channel/endpoint.h"

#include <doctest/doctest.h>
#include <sys/socket.h>

#include <array>
#include <random>
#include <thread>

#include "core/base/error.h"
#include "core/base/unix_socket.h"

namespace fairdisk::channel {
namespace {

constexpr std::uint32_t kSlots = 4;

struct SocketPair {
  explicit SocketPair(int type = SOCK_SEQPACKET) {
    std::array<int, 2> ends{};
    REQUIRE(::socketpair(AF_UNIX, type, 0, ends.data()) == 0);
    front.reset(ends[0]);
    back.reset(ends[1]);
  }

  Fd front, back;
};

// An Endpoint, with the test as a front end that keeps no rules.
struct Channel {
  void post(std::uint32_t index, Op op, std::uint64_t offset, std::uint64_t length) {
    Slot& slot = memory.slot(index);
    slot.op = static_cast<std::uint32_t>(op);
    slot.offset = offset;
    slot.length = length;
    memory.cell(position).store({position + 1, index});
    ++position;
  }

  SocketPair sockets;
  SocketPair client{SOCK_STREAM};
  Endpoint endpoint{
      std::move(sockets.back), {.slots = kSlots, .window = kSlots, .client = std::move(client.back)}, {}};
  Fd file = receive_answer(sockets.front.get()).value().memory;
  SharedMemory memory{file.get(), kSlots};
  std::uint32_t position = 0;
};

TEST_CASE_FIXTURE(Channel, "requests come in the order sent, lap after lap") {
  for (std::uint32_t round = 0; round < kMaxSlots; ++round) {
    for (const std::uint32_t slot : {2, 0, 3}) post(slot, Op::read, round, 1);
    for (const std::uint32_t slot : {2, 0, 3}) {
      const Request request = endpoint.take().value();
      REQUIRE((request.slot == slot && request.offset == round));
      endpoint.answer(slot, 0);
    }
    REQUIRE(!endpoint.take());
  }
}

TEST_CASE_FIXTURE(Channel, "the engine may not sleep while a request waits") {
  CHECK(endpoint.arm());
  post(0, Op::flush, 0, 0);
  CHECK(!endpoint.arm());
}

TEST_CASE_FIXTURE(Channel, "what is no request breaks the channel") {
  SUBCASE("a slot that does not exist") { post(kSlots, Op::read, 0, 1); }
  SUBCASE("an unknown operation") { post(0, static_cast<Op>(5), 0, 1); }
  SUBCASE("no length") { post(0, Op::write, 0, 0); }
  SUBCASE("more than a buffer") { post(0, Op::read, 0, kMaxTransfer + 1); }
  SUBCASE("an end that wraps around") { post(0, Op::trim, UINT64_MAX, 2); }
  SUBCASE("a slot that is in use") {
    post(0, Op::read, 0, 1);
    REQUIRE(endpoint.take());
    post(0, Op::read, 0, 1);
  }
  CHECK(!endpoint.take());
  CHECK(endpoint.broken());
  CHECK(endpoint.arm());
}

TEST_CASE_FIXTURE(Channel, "a front end cannot take the memory from under the engine") {
  CHECK(::ftruncate(file.get(), 0) != 0);
}

TEST_CASE_FIXTURE(Channel, "a channel is gone with its front end") {
  const std::byte doorbell{};
  send_packet(sockets.front.get(), {&doorbell, 1});
  CHECK(endpoint.drain());
  CHECK(!endpoint.gone());
  send_packet(sockets.front.get(), {&doorbell, 1});
  sockets.front.reset();
  CHECK(endpoint.gone());
  CHECK(!endpoint.drain());
}

TEST_CASE_FIXTURE(Channel, "a channel is gone with its client, before the front end notices") {
  ::shutdown(client.front.get(), SHUT_WR);
  CHECK(!endpoint.gone());
  client.front.reset();
  CHECK(endpoint.gone());
}

// Values on both sides of every bound, so that scribbles often pass for requests.
void scribble(const SharedMemory& memory, std::mt19937_64& random) {
  const auto number = [&] { return random() % 8 == 0 ? random() : random() % (kMaxTransfer * 9 / 8); };
  Slot& slot = memory.slot(random() % kSlots);
  slot.state = static_cast<std::uint32_t>(random() % 5);
  slot.op = static_cast<std::uint32_t>(random() % 6);
  slot.offset = number();
  slot.length = number();
  const auto position = static_cast<std::uint32_t>(random() % 16);
  memory.cell(position).store({position + 1, static_cast<std::uint32_t>(random() % (kSlots + 1))});
}

TEST_CASE("a front end that scribbles on its memory gets only sound requests through") {
  int taken = 0;
  for (std::uint64_t seed = 0; seed < 200; ++seed) {
    CAPTURE(seed);
    Channel channel;
    std::mt19937_64 random(seed);
    for (int i = 0; i < 100; ++i) scribble(channel.memory, random);
    const std::jthread scribbler([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) scribble(channel.memory, random);
    });
    while (const std::optional<Request> request = channel.endpoint.take()) {
      ++taken;
      REQUIRE((request->slot < kSlots && request->op <= Op::zero && ends_in_range(*request)));
      if (request->op == Op::read || request->op == Op::write) {
        REQUIRE(request->offset % kBufferAlignment + request->length <=
                channel.endpoint.buffer(request->slot).size());
      }
      channel.endpoint.answer(request->slot, 0);
    }
  }
  CHECK(taken > 50);
}

TEST_CASE_FIXTURE(SocketPair, "a bad hello is refused with a reason") {
  CHECK(!receive_hello(back.get()));
  const char* reason = "malformed";
  SUBCASE("too many slots") {
    send_hello(front.get(), {.kind = Hello::Kind::open, .slots = kMaxSlots + 1, .window = 1});
  }
  SUBCASE("a front end that resumes, and cannot say what its disk had lost before") {
    send_hello(front.get(), {.kind = Hello::Kind::join, .intent = Intent::resume, .slots = 1, .window = 1});
  }
  SUBCASE("no slots") { send_hello(front.get(), {.kind = Hello::Kind::join}); }
  SUBCASE("another protocol") { send_packet(front.get(), std::as_bytes(std::span("GET / HTTP/1.1"))); }
  SUBCASE("another version") {
    const std::array<std::uint32_t, 2> start{0x6b736466, 99};
    send_packet(front.get(), std::as_bytes(std::span(start)));
    reason = "version 99";
  }
  CHECK_THROWS_WITH_AS(receive_hello(back.get()), doctest::Contains(reason), Error);
}

TEST_CASE_FIXTURE(SocketPair, "a list may be larger than a socket's buffer") {
  std::vector<std::string> names(10'000, std::string(60, 'n'));
  names.back() = "last";
  send_list(back.get(), names);
  CHECK(receive_answer(front.get()).value().names == names);
}

}  // namespace
}  // namespace fairdisk::channel
