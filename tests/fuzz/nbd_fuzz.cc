// A client of the direct NBD server: its handshake, and then its requests.
//
// The input has the requests' headers only. Writes get their payloads here, so that they can be large. The
// input's first bytes decide how the stream is cut up, and in which order the engine answers.
#include <cassert>
#include <cerrno>
#include <cstring>
#include <map>
#include <random>

#include "core/channel/request.h"
#include "tests/fuzz/target.h"
#include "tests/nbd/peer.h"

namespace fairdisk::fuzz {
namespace {

using namespace nbd::direct;
using control::Op;

constexpr std::uint64_t kDiskSize = Arena::kOwn + 64 * kKiB;  // so that a request may have to be streamed
constexpr std::uint64_t kMostData = 2 * kDiskSize;            // of one input, to keep it quick
constexpr std::size_t kMostHandshakeOutput = 8 * kKiB;

enum Setup : std::uint8_t { kReadOnly = 1, kNoAllowance = 2, kSlowEngine = 4, kSlowReader = 8 };

// Every write stores what is there already, so the order of requests does not matter.
std::string_view disk() {
  static const std::string bytes = [] {
    std::string made(kDiskSize, 0);
    std::ranges::generate(made,
                          [random = std::minstd_rand()]() mutable { return static_cast<char>(random()); });
    return made;
  }();
  return bytes;
}

bool fits(std::uint64_t offset, std::uint64_t length) {
  return offset <= kDiskSize && length <= kDiskSize - offset;
}

struct Script {
  std::string stream;
  std::map<std::uint64_t, wire::Request> unanswered;  // by cookie
  bool malformed = false;
};

Script script_from(std::string_view headers) {
  Script script;
  for (std::uint64_t data = 0; headers.size() >= sizeof(wire::Request) && data < kMostData;) {
    auto next = wire::decode<wire::Request>(headers);
    headers.remove_prefix(sizeof next);
    next.cookie = script.unanswered.size();
    script.stream += wire::encode(next);
    const bool writes = next.command == wire::kWrite;
    script.malformed = next.magic != wire::kRequestMagic || (writes && next.length > 2 * wire::kMaxPayload);
    if (script.malformed || next.command == wire::kDisconnect) break;

    data += std::min<std::uint64_t>(next.length, kDiskSize);
    if (writes) {
      const std::string_view there =
          disk().substr(std::min<std::uint64_t>(next.offset, kDiskSize), next.length);
      script.stream += there;
      if (next.length > kDiskSize) return script;  // the client stops in mid-payload
      script.stream.append(next.length - there.size(), 0);
    }
    script.unanswered[next.cookie] = next;
  }
  script.stream += headers.substr(0, sizeof(wire::Request) - 1);
  return script;
}

// Stands for the engine, on a disk with one bad byte.
struct Device {
  bool fails(std::uint64_t offset, std::uint64_t length) const {
    return !fits(offset, length) || (offset <= bad && bad - offset < length);
  }

  int carry_out(const engine::Arrival& arrival) const {
    const engine::Command& command = arrival.command;
    if (fails(command.offset, command.length)) return EIO;
    const char* there = disk().data() + command.offset;
    if (command.op == Op::read) std::memcpy(arrival.data, there, command.length);
    assert(command.op != Op::write || std::memcmp(arrival.data, there, command.length) == 0);
    return 0;
  }

  std::uint64_t bad;
};

void check_arrival(const engine::Arrival& arrival, const ExportInfo& export_info,
                   const std::vector<engine::Arrival>& held) {
  const engine::Command& command = arrival.command;
  assert(arrival.slot < Transmission::kSlots &&
         std::ranges::count(held, arrival.slot, &engine::Arrival::slot) == 0);
  assert((command.length == 0) == (command.op == Op::flush));
  assert(command.offset <= export_info.size && command.length <= export_info.size - command.offset);
  assert(export_info.writable || !command.modifies());
  if (!control::moves_data(command.op)) return;
  assert(command.length <= channel::kMaxTransfer);
  assert((reinterpret_cast<std::uintptr_t>(arrival.data) - command.offset) % channel::kBufferAlignment == 0);
}

// Strikes out the requests that have their replies. True if the last reply was cut short by a failed read.
bool check_replies(std::string_view output, const ExportInfo& export_info, const Device& device,
                   Script& script) {
  while (!output.empty()) {
    const auto reply = wire::decode<wire::Reply>(output);
    output.remove_prefix(sizeof reply);
    const auto asked = script.unanswered.extract(reply.cookie);
    assert(reply.magic == wire::kReplyMagic && asked);
    const wire::Request& sent = asked.mapped();
    const int refusal = export_info.refusal(sent);
    const bool fails = refusal == 0 && device.fails(sent.offset, sent.length);
    if (reply.error != 0 || sent.command != wire::kRead) {
      assert(reply.error == static_cast<std::uint32_t>(fails ? EIO : refusal));
      continue;
    }
    const std::string_view data = output.substr(0, sent.length);
    assert(refusal == 0 && data == disk().substr(sent.offset, data.size()));
    assert(fails == (data.size() < sent.length));
    if (fails) return true;
    output.remove_prefix(data.size());
  }
  return false;
}

void check_transmission(std::string_view headers, const ExportInfo& export_info, std::uint8_t setup,
                        const Device& device, std::minstd_rand random) {
  const std::size_t allowed = (setup & kNoAllowance) != 0 ? 0 : Arena::kCapacity;
  Allowance allowance = allowed;
  {
    Arena arena(allowance, Transmission::kSlots);
    Transmission server(export_info, arena);
    Script script = script_from(headers);
    std::string_view unsent = script.stream;
    std::vector<engine::Arrival> held;
    std::string output;
    const auto some = [&random] { return 1 + random() % (std::size_t{1} << random() % 22); };

    for (;;) {
      while (const auto arrival = server.take()) {
        check_arrival(*arrival, export_info, held);
        held.push_back(*arrival);
      }
      assert(!server.can_proceed() && server.window() >= 1 && server.window() <= Transmission::kSlots);
      const bool engine_waits = (setup & kSlowEngine) != 0 || random() % 2 == 0;
      const bool reader_waits = (setup & kSlowReader) != 0 || random() % 2 == 0;
      if (!held.empty() && !(engine_waits && server.wants_input())) {
        std::swap(held.back(), held[random() % held.size()]);
        server.answer(held.back().slot, device.carry_out(held.back()));
        held.pop_back();
      } else if (server.has_output() && !(reader_waits && server.wants_input())) {
        output += drain(server, some());
      } else if (!server.wants_input()) {
        break;
      } else if (unsent.empty()) {
        server.end_of_input();
      } else {
        pour(server, unsent, some());
      }
    }

    const bool cut_short = check_replies(output, export_info, device, script);
    assert((server.fault() != nullptr) == (cut_short || script.malformed));
    assert(cut_short || (server.finished() && script.unanswered.empty()));
    assert(cut_short || !arena.take(Arena::kOwn).empty());
  }
  assert(allowance == allowed);
}

}  // namespace

void check(std::string_view bytes) {
  Input input(bytes);
  const auto setup = input.take<std::uint8_t>();
  const std::minstd_rand random(input.take<std::uint16_t>());
  const Device device{.bad = input.take<std::uint32_t>()};
  const auto offer = [setup] { return ExportInfo{.size = kDiskSize, .writable = (setup & kReadOnly) == 0}; };

  Handshake at_once("db", offer);
  Handshake bytewise("db", offer);
  std::string_view rest = input.rest();
  std::string_view same = rest;
  const std::string output = haggle(at_once, rest);
  assert(output == haggle(bytewise, same, 1) && rest == same && at_once.state() == bytewise.state());
  assert(output.size() <= kMostHandshakeOutput);
  const std::string complaint = at_once.take_complaint();
  assert(printable(complaint) == complaint);

  if (at_once.state() == Handshake::State::agreed)
    check_transmission(rest, at_once.export_info(), setup, device, random);
}

std::vector<std::string> seeds() {
  using namespace wire;
  const auto start = [](std::uint8_t setup, std::uint32_t bad = UINT32_MAX) {
    return packed(setup, std::uint16_t{1}, bad) + encode(U32(kFixedNewstyle | kNoZeroes));
  };
  const std::string go = option(kGo, about("", kAboutBlockSizes, kAboutName));
  const std::string small = request(kWrite, 100, 9000, 0, kFua) + request(kRead, 4095, 2) + request(kFlush) +
                            request(kTrim, 0, 4096) + request(kZeroes, 7, 70000, 0, kNoHole);
  std::string flood;
  for (std::uint32_t i = 0; i < Transmission::kSlots + 2; ++i) flood += request(kRead, i, 1 + i);
  return {
      start(0) + option(kStartTls) + option(kList) + option(kInfo, about("db")) + option(kAbort),
      start(0) + option(kGo, about("other")) + option(kExportName, "db") + small + request(kDisconnect),
      start(0, 4096) + go + small + request(kRead, kDiskSize, 1) + request(kWrite, kDiskSize, 512),
      start(Setup::kReadOnly) + go + small,
      start(0) + option(kExportName, ":endless") + request(kRead, kDiskSize - 1, 2) + small,
      start(kSlowEngine | kSlowReader) + go + flood,
      start(kSlowEngine) + go + request(kWrite, 1, 20000) + request(kWrite, 0, 65536) + small,
      start(kNoAllowance, kDiskSize - 1) + go + request(kWrite, 1, kDiskSize - 2) +
          request(kRead, 1, kDiskSize - 1),
  };
}

}  // namespace fairdisk::fuzz
