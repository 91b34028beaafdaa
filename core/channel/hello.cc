#include "core/channel/hello.h"

#include <fmt/core.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <span>
#include <utility>

#include "core/base/error.h"
#include "core/base/unix_socket.h"
#include "core/channel/request.h"

namespace fairdisk::channel {
namespace {

constexpr std::uint32_t kMagic = 0x6b736466;  // "fdsk"

// Front ends outlive an upgrade of the engine. So in every version a hello starts with the magic and the
// version, and a refusal looks the same. An upgrade goes by this number alone, so raise it also when other
// state that outlives an engine changes its form: orders to the FUSE front end, or records of devices.
constexpr std::uint32_t kVersion = 2;

// Each packet is one of these, and then text: a disk's name, or the reason for a refusal. After a grant, and
// after each join that follows one, it is the token, in decimal.
struct HelloHead {
  std::uint32_t magic = kMagic;
  std::uint32_t version = kVersion;
  Hello::Kind kind{};
  Intent intent{};
  std::uint32_t slots = 0;
  std::uint32_t window = 0;
  Uuid uuid;
};

struct AnswerHead {
  // A list can be larger than a packet, so it comes as a memfd of `size` bytes, a NUL after each name.
  enum class Kind : std::uint32_t { refusal, list, grant };

  std::uint32_t magic = kMagic;
  Kind kind{};
  std::uint64_t size = 0;
  Uuid uuid;
  std::uint32_t sector_size = 0;
  Writing writing{};
};

// NBD's bound on an export's name.
constexpr std::size_t kMaxText = 4096;

template <typename Head>
struct Message {
  Head head;
  std::array<char, kMaxText> text{};

  std::span<std::byte> bytes() { return std::as_writable_bytes(std::span(this, 1)); }
};

template <typename Head>
bool send(int socket, const Head& head, std::string_view text, int passed = -1) {
  Message<Head> message{head};
  const std::size_t length = text.copy(message.text.data(), kMaxText);
  return send_packet(socket, message.bytes().first(sizeof(Head) + length), passed);
}

std::optional<std::uint32_t> token_in(std::string_view text) {
  std::uint32_t token = 0;
  if (std::from_chars(text.begin(), text.end(), token).ec != std::errc()) return std::nullopt;
  return token;
}

bool is_valid(const HelloHead& head, std::string_view text) {
  if (head.kind == Hello::Kind::list) return true;
  if (head.intent == Intent::resume && (head.kind != Hello::Kind::join || !token_in(text))) return false;
  return (head.kind == Hello::Kind::open || head.kind == Hello::Kind::join) && head.window >= 1 &&
         head.window <= head.slots && head.slots <= kMaxSlots && head.intent <= Intent::read;
}

std::vector<std::string> read_names(const Fd& file, std::size_t size) {
  if (std::cmp_not_equal(::lseek(file.get(), 0, SEEK_END), size))
    throw Error("the list of disks is malformed");
  std::string text(size, '\0');
  if (::pread(file.get(), text.data(), size, 0) < 0) throw SystemError("cannot read the list of disks");
  std::vector<std::string> names;
  for (std::size_t at = 0; at < size; at += names.back().size() + 1) names.emplace_back(&text[at]);
  return names;
}

}  // namespace

std::optional<Hello> receive_hello(int socket) {
  Message<HelloHead> message;
  std::optional<Packet> packet = receive_packet(socket, message.bytes());
  if (!packet) return std::nullopt;
  if (packet->size == 0) throw Error("a front end left before its hello");

  const HelloHead& head = message.head;
  if (head.magic == kMagic && head.version != kVersion) {
    throw Error(
        fmt::format("the front end speaks channel version {} and the engine {}; restart the older one",
                    head.version, kVersion));
  }
  const std::string_view text(message.text.data(), std::max(packet->size, sizeof(head)) - sizeof(head));
  if (packet->size < sizeof(head) || head.magic != kMagic || !is_valid(head, text)) {
    throw Error("malformed hello: this socket is for fairdisk's own front ends");
  }
  const bool joins = head.kind == Hello::Kind::join;
  return Hello{.kind = head.kind,
               .intent = head.intent,
               .name = std::string(joins ? "" : text),
               .uuid = head.uuid,
               .slots = head.slots,
               .window = head.window,
               .client = std::move(packet->passed),
               .token = joins ? token_in(text) : std::nullopt};
}

void refuse(int socket, std::string_view why) {
  send(socket, AnswerHead{.kind = AnswerHead::Kind::refusal}, why);
}

void send_list(int socket, const std::vector<std::string>& names) {
  std::string text;
  for (const std::string& name : names) text.append(name).push_back('\0');
  const Fd file(::memfd_create("fairdisk-list", MFD_CLOEXEC));
  if (!file || ::write(file.get(), text.data(), text.size()) != std::ssize(text)) {
    return refuse(socket, SystemError("the engine cannot list its disks").what());
  }
  send(socket, AnswerHead{.kind = AnswerHead::Kind::list, .size = text.size()}, {}, file.get());
}

void send_grant(int socket, const DiskInfo& disk, int memory) {
  const AnswerHead head{.kind = AnswerHead::Kind::grant,
                        .size = disk.size,
                        .uuid = disk.uuid,
                        .sector_size = disk.sector_size,
                        .writing = disk.writing};
  send(socket, head, std::to_string(disk.token), memory);
}

bool send_hello(int socket, const Hello& hello) {
  const HelloHead head{.kind = hello.kind,
                       .intent = hello.intent,
                       .slots = hello.slots,
                       .window = hello.window,
                       .uuid = hello.uuid};
  return send(socket, head, hello.token ? std::to_string(*hello.token) : hello.name, hello.client.get());
}

std::optional<Answer> receive_answer(int socket) {
  Message<AnswerHead> message;
  std::optional<Packet> packet = receive_packet(socket, message.bytes());
  if (!packet || packet->size == 0) return std::nullopt;

  const AnswerHead& head = message.head;
  if (packet->size < sizeof(head) || head.magic != kMagic)
    throw Error("the answer is not a fairdisk engine's");
  const std::string_view text(message.text.data(), packet->size - sizeof(head));
  if (head.kind == AnswerHead::Kind::refusal) throw Error(std::string(text));
  if (!packet->passed)
    throw Error("cannot receive the engine's shared memory; raise the limit on open files");
  if (head.kind == AnswerHead::Kind::list) return Answer{.names = read_names(packet->passed, head.size)};
  const std::optional<std::uint32_t> token = token_in(text);
  if (!token) throw Error("the answer is not a fairdisk engine's");
  return Answer{.disk = {head.uuid, head.size, head.sector_size, head.writing, *token},
                .memory = std::move(packet->passed)};
}

}  // namespace fairdisk::channel
