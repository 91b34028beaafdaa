#include <doctest/doctest.h>

#include "nbd/endless_export.h"
#include "tests/nbd/peer.h"

namespace fairdisk::nbd::direct {
namespace {

using namespace wire;
using namespace std::string_literals;
using State = Handshake::State;

constexpr ExportInfo kExportInfo{.size = kGiB, .writable = true};

std::string answer(std::uint32_t code, OptionResult result, std::string_view data = {}) {
  const auto length = static_cast<std::uint32_t>(data.size());
  return encode(OptionReply{.option = code, .result = result, .length = length}).append(data);
}

struct Talk {
  explicit Talk(std::uint32_t flags = kFixedNewstyle | kNoZeroes) { greeting = say(encode(U32(flags))); }

  std::string say(std::string_view bytes) { return haggle(server, bytes); }
  std::uint32_t result_of(std::string_view bytes) { return decode<OptionReply>(say(bytes)).result; }

  Handshake server{"db", [] { return kExportInfo; }};
  std::string greeting;
};

TEST_CASE("the oldest way to open a disk gives the bytes of the specification") {
  const std::string disk = "\0\0\0\0\x40\0\0\0\x01\x6d"s;
  const std::string by_name = "IHAVEOPT\0\0\0\1\0\0\0\2db"s;
  Talk talk;
  CHECK(talk.greeting == "NBDMAGICIHAVEOPT\0\3"s);
  CHECK(talk.say(by_name) == disk);
  CHECK(talk.server.state() == State::agreed);
  CHECK(Talk(kFixedNewstyle).say(by_name) == disk + std::string(124, 0));
}

TEST_CASE("INFO and GO tell the same, once for each question, and only GO opens the disk") {
  Talk talk;
  for (const Option code : {kInfo, kGo}) {
    CHECK(talk.server.state() == State::negotiating);
    CHECK(talk.say(option(code, about("db", kAboutBlockSizes, 999, kAboutName, kAboutBlockSizes))) ==
          answer(code, kInformation, encode(U16(kAboutExport), kExportInfo.on_the_wire())) +
              answer(code, kInformation, encode(U16(kAboutBlockSizes), U32(1), U32(4096), U32(32 * kMiB))) +
              answer(code, kInformation, "\0\1db"s) + answer(code, kAck));
  }
  CHECK(talk.server.state() == State::agreed);
}

TEST_CASE("requests that come straight after the handshake are left unread") {
  const std::string sent = option(kGo, about("")) + request(kFlush);
  std::string_view rest = sent;
  Talk talk;
  haggle(talk.server, rest);
  CHECK(rest == request(kFlush));
}

TEST_CASE("the list has one disk, and its endless twin is found only by name") {
  Talk talk;
  CHECK(talk.say(option(kList)) == answer(kList, kServer, "\0\0\0\2db"s) + answer(kList, kAck));
  talk.say(option(kGo, about(kEndlessExport)));
  CHECK(talk.server.export_info().size == kEndlessSize);
}

TEST_CASE("after a refused option the client may go on") {
  Talk talk;
  CHECK(talk.result_of(option(kStructuredReply, "x")) == kInvalid);
  CHECK(talk.result_of(option(12345, std::string(kMiB, 'x'))) == kUnsupported);
  CHECK(talk.result_of(option(kStartTls)) == kForbidden);
  CHECK(talk.result_of(option(kList, "x")) == kInvalid);
  CHECK(talk.result_of(option(kGo, about("other"))) == kUnknownExport);
  CHECK(talk.result_of(option(kGo, about(std::string(kMiB, 'x')))) == kTooBig);
  for (const std::string& data : {""s, about("db") + "x", about("db", 3).substr(0, 8), about("db\0"s),
                                  encode(U32(UINT32_MAX), U16(0)), about(std::string(kMaxString + 1, 'x'))}) {
    CHECK(talk.result_of(option(kGo, data)) == kInvalid);
  }
  talk.say(option(kGo, about("")));
  CHECK(talk.server.state() == State::agreed);
}

TEST_CASE("block status takes structured replies, and the last choice of contexts counts") {
  const auto asking = [](std::string_view query) {
    return encode(U32(0), U32(1), U32(static_cast<std::uint32_t>(query.size()))).append(query);
  };
  const std::string context = encode(U32(kAllocationId)) + "base:allocation";
  for (const std::string_view last : {"base:allocation", "base:", "qemu:dirty-bitmap:a"}) {
    Talk talk;
    CHECK(talk.result_of(option(kSetContexts, asking(kAllocation))) == kInvalid);
    CHECK(talk.result_of(option(kStructuredReply)) == kAck);
    CHECK(talk.say(option(kListContexts, asking("base:"))) ==
          answer(kListContexts, kContext, context) + answer(kListContexts, kAck));
    CHECK(talk.result_of(option(kSetContexts, encode(U32(0), U32(UINT32_MAX)))) == kInvalid);
    CHECK(talk.result_of(option(kSetContexts, asking(kAllocation))) == kContext);
    talk.say(option(kSetContexts, asking(last)) + option(kGo, about("")));
    CHECK(talk.server.export_info().has_allocation == (last == kAllocation));
  }
}

TEST_CASE("ABORT is acknowledged, and is no fault") {
  Talk talk;
  CHECK(talk.say(option(kAbort)) == answer(kAbort, kAck));
  CHECK(talk.server.state() == State::ended);
  CHECK(talk.server.take_complaint().empty());
}

TEST_CASE("a client that cannot be answered is dropped, with a reason") {
  std::string endless;
  for (int i = 0; i < 100; ++i) endless += option(kList);
  for (const std::string& bytes : {option(kExportName, "other"), std::string(16, 'x'), endless,
                                   encode(OptionHeader{.option = kGo, .length = UINT32_MAX})}) {
    Talk talk;
    talk.say(bytes);
    CHECK(talk.server.state() == State::ended);
    CHECK(!talk.server.take_complaint().empty());
  }
  CHECK(Talk(4).server.state() == State::ended);
}

}  // namespace
}  // namespace fairdisk::nbd::direct
