#include "core/channel/client.h"

#include <doctest/doctest.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <future>
#include <random>

#include "core/base/unix_socket.h"
#include "core/channel/endpoint.h"
#include "tests/core/base/temp_dir.h"

namespace fairdisk::channel {
namespace {

using namespace std::chrono_literals;

bool readable(int fd, std::chrono::milliseconds timeout = 30s) {
  pollfd entry{fd, POLLIN};
  return ::poll(&entry, 1, static_cast<int>(timeout.count())) == 1;
}

// The test's thread plays the engine, step by step, and the Client's calls run on others.
struct Rig {
  Rig() {
    std::array<int, 2> ends{};
    REQUIRE(::socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) == 0);
    tenant.reset(ends[0]);
    connection.reset(ends[1]);
    options.client_socket = connection.get();
  }

  std::pair<Fd, Hello> next_hello() const {
    REQUIRE(readable(listener->fd()));
    Fd socket = listener->accept();
    REQUIRE(readable(socket.get()));
    Hello hello = receive_hello(socket.get()).value();
    return {std::move(socket), std::move(hello)};
  }

  void grant() {
    auto [socket, hello] = next_hello();
    joined = hello.kind == Hello::Kind::join && hello.uuid == disk.uuid;
    endpoint.emplace(std::move(socket), std::move(hello), disk);
  }

  void connect() {
    auto done = std::async(std::launch::async, [this] { client.emplace(options); });
    grant();
    done.get();
  }

  // Sleeps as the engine does, so a lost wake-up fails the test.
  Request next() {
    for (;;) {
      if (const std::optional<Request> request = endpoint->take()) return *request;
      if (endpoint->arm()) REQUIRE((readable(endpoint->socket()) && endpoint->drain()));
    }
  }

  Request serve_one() {
    const Request request = next();
    std::byte* data = &endpoint->buffer(request.slot)[request.offset % kBufferAlignment];
    if (request.op == Op::read) std::copy_n(&contents[request.offset], request.length, data);
    if (request.op == Op::write) std::copy_n(data, request.length, &contents[request.offset]);
    endpoint->answer(request.slot, 0);
    return request;
  }

  std::future<int> start_write() {
    return std::async(std::launch::async,
                      [this] { return client->write(std::as_bytes(std::span("data")), 7, false); });
  }

  TempDir dir;
  Fd tenant, connection;
  std::optional<UnixListener> listener{std::in_place, dir.path() / "engine.sock", SOCK_SEQPACKET};
  DiskInfo disk{.uuid = Uuid::random(), .size = 4 * kMiB};
  std::vector<std::byte> contents{disk.size};
  ClientOptions options{
      .engine_socket = listener->path(), .disk = "a", .slots = 4, .window = 4, .reconnect = 30s};
  std::optional<Endpoint> endpoint;
  std::optional<Client> client;
  bool joined = false;
};

TEST_CASE_FIXTURE(Rig, "a large transfer is cut on sector boundaries, and every piece keeps its FUA") {
  connect();
  std::vector<std::byte> data(2 * kMiB + 5);
  std::ranges::generate(data,
                        [random = std::mt19937(1)]() mutable { return static_cast<std::byte>(random()); });
  auto write = std::async(std::launch::async, [&] { return client->write(data, 4097, true); });
  for (const std::uint64_t offset : {std::uint64_t{4097}, kMiB + 4096, 2 * kMiB + 4096}) {
    const Request request = serve_one();
    CHECK((request.offset == offset && request.fua));
  }
  CHECK(write.get() == 0);
  CHECK(std::equal(data.begin(), data.end(), &contents[4097]));

  std::vector<std::byte> back(data.size());
  auto read = std::async(std::launch::async, [&] { return client->read(back, 4097); });
  for (int piece = 0; piece < 3; ++piece) serve_one();
  CHECK(read.get() == 0);
  CHECK(back == data);
}

TEST_CASE_FIXTURE(Rig, "the engine's error reaches the caller") {
  connect();
  auto write = start_write();
  endpoint->answer(next().slot, ENOSPC);
  CHECK(write.get() == ENOSPC);
  CHECK(client->trim(UINT64_MAX, 2, false) == EINVAL);
}

TEST_CASE_FIXTURE(Rig, "a lone caller keeps to one slot, and rings only for a sleeping engine") {
  connect();
  for (int round = 0; round < 3; ++round) {
    auto write = start_write();
    std::optional<Request> request;
    while (!(request = endpoint->take())) std::this_thread::yield();
    CHECK(request->slot == 0);
    endpoint->answer(request->slot, 0);
  }
  CHECK(!readable(endpoint->socket(), 0ms));
}

TEST_CASE_FIXTURE(Rig, "more callers than slots lose no wake-up and no data, also across restarts") {
  constexpr std::uint32_t kCallers = 12;
  constexpr std::uint32_t kRounds = 1500;
  connect();
  std::atomic<std::uint32_t> wrong = 0;
  {
    std::vector<std::jthread> callers(kCallers);
    std::atomic<std::uint32_t> running = kCallers;
    for (std::uint32_t caller = 0; caller < kCallers; ++caller) {
      callers[caller] = std::jthread([&, offset = std::uint64_t{caller} * 1001] {
        for (std::uint64_t value = offset; value < offset + kRounds; ++value) {
          std::uint64_t back = 0;
          wrong += client->write(std::as_bytes(std::span(&value, 1)), offset, false) != 0 ||
                   client->read(std::as_writable_bytes(std::span(&back, 1)), offset) != 0 || back != value;
        }
        if (--running == 0) client->flush();
      });
    }
    for (std::uint32_t served = 1; serve_one().op != Op::flush; ++served) {
      if (served % 1000 != 0) continue;
      endpoint.reset();
      grant();
    }
  }
  CHECK(wrong == 0);
}

TEST_CASE_FIXTURE(Rig, "an unanswered write goes to the next engine, by the disk's UUID") {
  connect();
  auto write = start_write();
  std::ranges::fill(endpoint->buffer(next().slot), std::byte{0xff});
  listener.reset();
  endpoint.reset();
  CHECK(write.wait_for(100ms) == std::future_status::timeout);

  listener.emplace(options.engine_socket, SOCK_SEQPACKET);
  grant();
  CHECK(joined);
  serve_one();
  CHECK(write.get() == 0);
  CHECK(contents[7] == std::byte{'d'});
}

TEST_CASE_FIXTURE(Rig, "a client that has only stopped sending is still served") {
  connect();
  ::shutdown(tenant.get(), SHUT_WR);
  auto write = start_write();
  serve_one();
  CHECK(write.get() == 0);
}

TEST_CASE_FIXTURE(Rig, "a write that nobody wants any more is not sent again") {
  options.still_wanted = [] { return false; };
  connect();
  auto write = start_write();
  next();
  endpoint.reset();
  grant();
  CHECK(write.get() == ESHUTDOWN);
  CHECK(!endpoint->take());
}

TEST_CASE_FIXTURE(Rig, "when the channel ends, calls fail and the front end is told why") {
  std::string why;
  options.on_end = [&](const std::string& reason) { why = reason; };
  options.reconnect = 100ms;
  connect();
  auto write = start_write();
  next();

  std::string expected;
  SUBCASE("the client goes") {
    tenant.reset();
    expected = "client has gone";
  }
  SUBCASE("no engine comes") {
    listener.reset();
    endpoint.reset();
    expected = "no engine answered";
  }
  SUBCASE("the next engine lacks the disk") {
    endpoint.reset();
    expected = "no such disk";
    refuse(next_hello().first.get(), expected);
  }
  CHECK(write.get() == ESHUTDOWN);
  CHECK(client->flush() == ESHUTDOWN);
  CHECK(why.find(expected) != std::string::npos);
}

}  // namespace
}  // namespace fairdisk::channel
