#include "core/channel/async_client.h"

#include <doctest/doctest.h>
#include <poll.h>
#include <sys/socket.h>

#include <cstring>
#include <string>

#include "core/base/error.h"
#include "core/base/unix_socket.h"
#include "core/channel/endpoint.h"
#include "tests/core/base/temp_dir.h"

namespace fairdisk::channel {
namespace {

using namespace std::chrono_literals;

bool readable_now(int fd) {
  pollfd entry{fd, POLLIN};
  return ::poll(&entry, 1, 0) == 1;
}

// Neither end blocks, so one thread plays both.
struct Pair : AsyncClient::Listener {
  void answered(const Request& request, int error, std::span<const std::byte> data) override {
    answers.push_back(std::to_string(request.offset) + ":" + std::to_string(error) + ":" +
                      std::string(reinterpret_cast<const char*>(data.data()), data.size()));
  }

  void connect() {
    client.advance(*this);
    Fd socket = listener.accept();
    Hello hello = receive_hello(socket.get()).value();
    intent = hello.intent;
    endpoint = std::make_unique<Endpoint>(std::move(socket), std::move(hello), DiskInfo{});
    client.advance(*this);
    REQUIRE(client.connected());
  }

  void lose_engine() {
    endpoint.reset();
    client.advance(*this);
    REQUIRE(!client.connected());
  }

  std::uint32_t write(std::uint64_t offset, std::string_view text) {
    return client.send({.op = Op::write, .offset = offset, .length = text.size()},
                       std::as_bytes(std::span(text)));
  }

  Request take() const { return endpoint->take().value(); }
  char* data(const Request& request) const {
    return reinterpret_cast<char*>(&endpoint->buffer(request.slot)[request.offset % kBufferAlignment]);
  }

  TempDir dir;
  UnixListener listener{dir.path() / "engine.sock", SOCK_SEQPACKET};
  AsyncClient client{listener.path(), {.kind = Hello::Kind::join, .slots = 3, .window = 3}, 30s};
  std::unique_ptr<Endpoint> endpoint;
  Intent intent{};
  std::vector<std::string> answers;
};

TEST_CASE_FIXTURE(Pair, "a batch costs one doorbell each way, also once the rings have wrapped") {
  connect();
  for (std::uint32_t round = 0; round < kMaxSlots; ++round) {
    REQUIRE(endpoint->arm());
    write(1, "one");
    client.send({.op = Op::read, .offset = 4098, .length = 3}, {});
    CHECK(!readable_now(endpoint->socket()));
    client.ring();
    REQUIRE((readable_now(endpoint->socket()) && endpoint->drain()));

    const Request first = take();
    const Request second = take();
    std::memcpy(data(second), "two", 3);
    endpoint->answer(second.slot, 0);
    endpoint->answer(first.slot, ENOSPC);
    CHECK(!readable_now(client.socket()));
    REQUIRE((endpoint->arm() && readable_now(client.socket())));
    client.advance(*this);
    REQUIRE(std::exchange(answers, {}) == std::vector<std::string>{"4098:0:two", "1:28:"});
  }
}

TEST_CASE_FIXTURE(Pair, "the next engine gets what was neither answered nor withdrawn, with its data") {
  connect();
  write(1, "answered");
  const std::uint32_t withdrawn = write(2, "withdrawn");
  write(3, "repeated");
  CHECK(!client.has_room());
  endpoint->answer(take().slot, 0);
  lose_engine();
  CHECK(answers == std::vector<std::string>{"1:0:"});
  client.withdraw(withdrawn);

  connect();
  CHECK(intent == Intent::resume);
  const Request request = take();
  CHECK(std::string_view(data(request), request.length) == "repeated");
  CHECK(!endpoint->take());
}

TEST_CASE_FIXTURE(Pair, "a refusal ends the channel") {
  client.advance(*this);
  const Fd socket = listener.accept();
  refuse(socket.get(), "no such disk");
  CHECK_THROWS_WITH_AS(client.advance(*this), "no such disk", Error);
}

}  // namespace
}  // namespace fairdisk::channel
