#include <doctest/doctest.h>

#include <cerrno>
#include <cstring>
#include <vector>

#include "tests/nbd/peer.h"

namespace fairdisk::nbd::direct {
namespace {

using namespace wire;
using namespace std::string_literals;
using engine::Arrival;

std::string reply(std::uint64_t cookie, std::uint32_t error = 0) {
  return encode(Reply{.error = error, .cookie = cookie});
}

struct Line {
  explicit Line(std::size_t allowed = Arena::kCapacity, bool writable = true)
      : allowance(allowed), server({.size = kGiB, .writable = writable}, arena) {}

  // Offers these bytes after any that the server has left unread. Returns the commands that it makes.
  std::vector<Arrival> send(std::string_view bytes = {}) {
    unread += bytes;
    std::vector<Arrival> arrivals;
    for (std::string_view rest = unread;; pour(server, rest)) {
      while (const std::optional<Arrival> arrival = server.take()) arrivals.push_back(*arrival);
      if (server.wants_input() && !rest.empty()) continue;
      unread = std::string(rest);
      return arrivals;
    }
  }

  Arrival only(std::string_view bytes = {}) {
    const std::vector<Arrival> arrivals = send(bytes);
    REQUIRE(arrivals.size() == 1);
    return arrivals.front();
  }

  void answer_read(const Arrival& arrival, char filling) {
    std::memset(arrival.data, filling, arrival.command.length);
    server.answer(arrival.slot, 0);
  }

  Allowance allowance;
  Arena arena{allowance, Transmission::kSlots};
  Transmission server;
  std::string unread;
};

std::string_view payload(const Arrival& arrival) {
  return {reinterpret_cast<const char*>(arrival.data), arrival.command.length};
}

TEST_CASE("a write that comes byte by byte reaches the engine with its last byte") {
  const std::string bytes = "\x25\x60\x95\x13\0\1\0\1cookie!!\0\0\0\0\0\0\x10\x01\0\0\0\3abc"s;
  Line line;
  for (std::size_t i = 0; i + 1 < bytes.size(); ++i) REQUIRE(line.send(bytes.substr(i, 1)).empty());
  const Arrival write = line.only("c");
  CHECK(write.command.op == control::Op::write);
  CHECK(write.command.fua);
  CHECK(write.command.offset == 4097);
  CHECK(payload(write) == "abc");
  CHECK(reinterpret_cast<std::uintptr_t>(write.data) % 4096 == 1);
  line.server.answer(write.slot, 0);
  CHECK(drain(line.server) == "\x67\x44\x66\x98\0\0\0\0cookie!!"s);
}

TEST_CASE("replies go out together in the order of the answers, and a failed read has no data") {
  Line line;
  const auto taken = line.send(request(kRead, 0, 2, 1) + request(kRead, 9, 3, 2) + request(kFlush, 0, 0, 3));
  REQUIRE(taken.size() == 3);
  line.server.answer(taken[2].slot, EROFS);
  line.answer_read(taken[1], 'b');
  line.server.answer(taken[0].slot, ENOMEM);
  CHECK(drain(line.server) == reply(3, kIo) + reply(2) + "bbb" + reply(1, kNoMem));
}

TEST_CASE("a refused write is skipped, and the next request is understood") {
  const std::string decoy = request(kTrim, 0, 512);
  const auto length = static_cast<std::uint32_t>(decoy.size());
  for (const bool writable : {true, false}) {
    Line line(0, writable);
    CHECK(line.only(request(kWrite, kGiB - 1, length, 7) + decoy + request(kFlush)).command.op ==
          control::Op::flush);
    CHECK(drain(line.server) == reply(7, writable ? kNoSpace : kPerm));
  }
}

TEST_CASE("a large read goes in parts that meet on sectors, and a late failure is still reported") {
  Line line;
  const Arrival first = line.only(request(kRead, 100, 3 * kMiB, 5));
  CHECK(first.command.end() == kMiB);
  line.answer_read(first, 'a');
  CHECK(!line.server.has_output());
  const Arrival second = line.only();
  CHECK(second.command.offset == kMiB);
  line.server.answer(second.slot, EIO);
  CHECK(line.send().empty());
  CHECK(drain(line.server) == reply(5, kIo));
}

TEST_CASE("a client that reads no reply is not read either, until it does") {
  std::size_t room = Transmission::kSlots;
  std::uint32_t length = 512;
  SUBCASE("out of slots") {}
  SUBCASE("out of buffers") {
    room = 2;
    length = Arena::kOwn / 2;
  }
  Line line(0);
  std::string flood;
  for (int i = 0; i < 5000; ++i) flood += request(kRead, 0, length);
  const std::vector<Arrival> taken = line.send(flood);
  CHECK(taken.size() == room);
  CHECK(line.server.window() == room);
  for (const Arrival& arrival : taken) line.answer_read(arrival, 'x');
  CHECK(line.send().empty());
  CHECK(!line.unread.empty());
  drain(line.server, sizeof(Reply) + length);
  CHECK(line.send().size() == 1);
}

TEST_CASE("a write too large for the memory that is left passes through in parts") {
  Line line(0);
  Arrival part = line.only(request(kWrite, 0, 3 * kMiB, 1) + std::string(kMiB, 'a') + std::string(kMiB, 'b') +
                           std::string(kMiB, 'c') + request(kFlush));
  for (const char filling : {'a', 'b', 'c'}) {
    CHECK((payload(part) == std::string(kMiB, filling)));
    CHECK(!line.server.has_output());
    line.server.answer(part.slot, 0);
    part = line.only();
  }
  CHECK(part.command.op == control::Op::flush);
  CHECK(drain(line.server) == reply(1));
}

TEST_CASE("so does a read, and a failure after its reply has begun ends the connection") {
  Line line(0);
  line.answer_read(line.only(request(kRead, 0, 4 * kMiB, 1)), 'a');
  CHECK((drain(line.server) == reply(1) + std::string(kMiB, 'a')));
  line.answer_read(line.only(), 'b');
  CHECK((drain(line.server) == std::string(kMiB, 'b')));
  line.server.answer(line.only().slot, EIO);
  CHECK(!line.server.has_output());
  CHECK(line.server.fault() != nullptr);
}

TEST_CASE("a client that has stopped sending gets its replies, and half a write is dropped") {
  Line line;
  const Arrival flush = line.only(request(kFlush, 0, 0, 1));
  SUBCASE("by a request") { CHECK(line.send(request(kDisconnect) + request(kFlush)).empty()); }
  SUBCASE("in mid-write") {
    line.send(request(kWrite, 0, 512) + "half");
    line.server.end_of_input();
    CHECK(line.send().empty());
  }
  line.server.answer(flush.slot, 0);
  CHECK(!line.server.finished());
  CHECK(drain(line.server) == reply(1));
  CHECK(line.server.finished());
}

TEST_CASE("nothing is taken after bytes that are no request") {
  for (const std::string& bytes : {std::string(sizeof(Request), 0), request(kWrite, 0, UINT32_MAX)}) {
    Line line;
    CHECK(line.send(bytes + request(kFlush)).empty());
    CHECK(line.server.fault() != nullptr);
  }
}

}  // namespace
}  // namespace fairdisk::nbd::direct
