// A channel: hellos, answers to them, and what a front end can do to the shared memory. The first byte of an
// input says which of these the rest is.
#include <sys/mman.h>
#include <sys/socket.h>

#include <array>
#include <cassert>
#include <set>

#include "core/base/unix_socket.h"
#include "core/channel/endpoint.h"
#include "tests/fuzz/target.h"

namespace fairdisk::fuzz {
namespace {

using namespace channel;

enum Form : std::uint8_t { kHello, kAnswer, kRequests, kForms };
enum Move : std::uint8_t { kSend, kScribble, kTake, kReply, kMoves };

constexpr std::uint32_t kSlots = 4;
constexpr DiskInfo kDisk{.uuid = {{7}}, .size = kGiB, .sector_size = 512};

struct Sockets {
  Sockets() {
    std::array<int, 2> ends{};
    if (::socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends.data()) != 0) throw SystemError("cannot make sockets");
    front.reset(ends[0]);
    engine.reset(ends[1]);
  }
  Fd front, engine;
};

std::string next_packet(const Fd& socket) {
  std::array<std::byte, 8 * kKiB> bytes{};
  return text_of(std::span(bytes).first(receive_packet(socket.get(), bytes).value().size));
}

// Nothing if the packet is refused, which must be with an Error.
template <typename Receive>
auto received(Receive receive, const Fd& socket) -> decltype(receive(0)) {
  try {
    return receive(socket.get());
  } catch (const Error&) {
    return std::nullopt;
  }
}

void check_hello(std::string_view packet) {
  const Sockets sockets;
  send_packet(sockets.front.get(), bytes_of(packet));
  const std::optional<Hello> hello = received(receive_hello, sockets.engine);
  if (!hello) return;
  if (hello->kind != Hello::Kind::list) {
    assert(hello->kind == Hello::Kind::open || hello->kind == Hello::Kind::join);
    assert(hello->window >= 1 && hello->window <= hello->slots && hello->slots <= kMaxSlots);
    assert(hello->intent <= Intent::read && packet.find(hello->name) != std::string_view::npos);
  }
  send_hello(sockets.front.get(), *hello);
  const Hello again = receive_hello(sockets.engine.get()).value();
  assert(again.kind == hello->kind && again.intent == hello->intent && again.name == hello->name);
  assert(again.uuid == hello->uuid && again.slots == hello->slots && again.window == hello->window);
}

void check_answer(Input input) {
  const std::string_view contents = input.text(input.take<std::uint8_t>());
  const Fd file(::memfd_create("fuzz", 0));
  if (::write(file.get(), contents.data(), contents.size()) < 0) throw SystemError("cannot fill a memfd");

  const Sockets sockets;
  send_packet(sockets.engine.get(), bytes_of(input.rest()), contents.empty() ? -1 : file.get());
  const std::optional<Answer> answer = received(receive_answer, sockets.front);
  if (!answer) return;
  if (answer->memory) {
    send_grant(sockets.engine.get(), answer->disk, file.get());
    const DiskInfo again = receive_answer(sockets.front.get()).value().disk;
    assert(again.uuid == answer->disk.uuid && again.size == answer->disk.size);
    assert(again.sector_size == answer->disk.sector_size && again.writing == answer->disk.writing);
    return;
  }
  assert(answer->names.size() <= contents.size());
  for (const std::string& name : answer->names) assert(contents.find(name) != std::string_view::npos);
  send_list(sockets.engine.get(), answer->names);
  assert(receive_answer(sockets.front.get()).value().names == answer->names);
}

// An engine's end, held to the contract in endpoint.h, and a front end that does as the input says.
class Channel {
 public:
  Channel()
      : endpoint_(std::move(sockets_.engine), {.kind = Hello::Kind::open, .slots = kSlots, .window = kSlots},
                  kDisk),
        memory_(receive_answer(sockets_.front.get()).value().memory.get(), kSlots) {}

  void send(Input& input) {
    const std::uint32_t index = input.take<std::uint8_t>();
    Slot& slot = memory_.slot(index);
    slot.op = input.take<std::uint32_t>();
    slot.flags = input.take<std::uint8_t>();
    slot.offset = input.take<std::uint64_t>();
    slot.length = input.take<std::uint64_t>();
    memory_.cell(sent_).store({.sequence = sent_ + 1, .slot = index});
    ++sent_;
  }

  // Anywhere before the buffers.
  void scribble(Input& input) {
    auto* const start = reinterpret_cast<std::byte*>(&memory_.header());
    const std::span shared(start, memory_.buffer(0).data());
    const auto target = shared.subspan(input.take<std::uint16_t>() % shared.size());
    input.text(8).copy(reinterpret_cast<char*>(target.data()), target.size());
  }

  void take() {
    const bool was_broken = endpoint_.broken();
    const bool idle = endpoint_.arm();
    const std::optional<Request> request = endpoint_.take();
    assert(idle == (was_broken || (!request && !endpoint_.broken())));
    if (!request) return;
    assert(!was_broken && request->slot < kSlots && !taken_.contains(request->slot));
    taken_.insert(request->slot);
    check_range(*request);
  }

  void reply() {
    if (taken_.empty()) return;
    const std::uint32_t index = taken_.extract(taken_.begin()).value();
    endpoint_.answer(index, EIO);
    assert(memory_.slot(index).state == Slot::kAnswered && memory_.slot(index).error == EIO);
    assert(memory_.answer_cell(answered_++).load().slot == index);
  }

 private:
  void check_range(const Request& request) const {
    assert(request.op <= Op::zero && (request.length == 0) == (request.op == Op::flush));
    assert(__uint128_t{request.offset} + request.length <= INT64_MAX);
    if (request.op != Op::read && request.op != Op::write) return;
    assert(request.offset % kBufferAlignment + request.length <= endpoint_.buffer(request.slot).size());
  }

  Sockets sockets_;
  Endpoint endpoint_;
  SharedMemory memory_;
  std::set<std::uint32_t> taken_;
  std::uint32_t sent_ = 0;
  std::uint32_t answered_ = 0;
};

void check_requests(Input input) {
  Channel channel;
  while (!input.empty()) {
    switch (input.take<std::uint8_t>() % kMoves) {
      case kSend: channel.send(input); break;
      case kScribble: channel.scribble(input); break;
      case kTake: channel.take(); break;
      default: channel.reply();
    }
  }
}

std::string sending(std::uint8_t slot, Op op, std::uint64_t offset, std::uint64_t length) {
  return packed(kSend, slot, static_cast<std::uint32_t>(op), std::uint8_t{Slot::kFua}, offset, length, kTake);
}

}  // namespace

void check(std::string_view bytes) {
  Input input(bytes);
  switch (input.take<std::uint8_t>() % kForms) {
    case kHello: check_hello(input.rest()); break;
    case kAnswer: check_answer(input); break;
    default: check_requests(input);
  }
}

std::vector<std::string> seeds() {
  std::vector<std::string> all;
  const Sockets sockets;
  for (const auto kind : {Hello::Kind::list, Hello::Kind::open, Hello::Kind::join}) {
    send_hello(sockets.front.get(), {.kind = kind, .name = "db", .slots = kSlots, .window = 1});
    all.push_back(packed(kHello) + next_packet(sockets.engine));
  }

  const std::string names("db\0web\0", 7);
  const std::string with_file = packed(kAnswer, static_cast<std::uint8_t>(names.size())) + names;
  refuse(sockets.engine.get(), "no such disk");
  send_list(sockets.engine.get(), {"db", "web"});
  send_grant(sockets.engine.get(), kDisk, -1);
  for (int sent = 0; sent < 3; ++sent) all.push_back(with_file + next_packet(sockets.front));

  all.push_back(packed(kRequests) + sending(0, Op::write, 4095, kMaxTransfer) + sending(1, Op::flush, 0, 0) +
                packed(kReply) + sending(0, Op::zero, INT64_MAX - kGiB, kGiB) +
                packed(kScribble, std::uint16_t{88}, std::uint32_t{4}, std::uint32_t{1}, kTake, kReply));
  return all;
}

}  // namespace fairdisk::fuzz
