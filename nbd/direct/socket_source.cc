#include "nbd/direct/socket_source.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstring>
#include <vector>

#include "core/base/unix_socket.h"
#include "nbd/send_buffer.h"

namespace fairdisk::nbd::direct {
namespace {

using namespace std::chrono_literals;
using Outcome = store::Wait::Outcome;

// Bytes that a connection may move each way in one turn, while all others wait.
constexpr std::size_t kTurn = kMiB;

// Buffers that go unused for this long are given back.
constexpr auto kIdleTime = 1s;

// For a client to read its last replies. The daemon has 5 s in all to stop.
constexpr auto kLingerTime = 1s;

constexpr int kSendFlags = MSG_DONTWAIT | MSG_NOSIGNAL;

// Cuts the entries down to kTurn bytes. Returns how many bytes are left in them.
std::size_t limit_to_turn(std::span<iovec> entries) {
  std::size_t size = 0;
  for (iovec& entry : entries) {
    entry.iov_len = std::min(entry.iov_len, kTurn - size);
    size += entry.iov_len;
  }
  return size;
}

}  // namespace

SocketSource::SocketSource(store::Ring& ring, Client client)
    : client_(std::move(client)),
      arena_(client_.shared->allowance, Transmission::kSlots),
      transmission_(client_.export_info, arena_),
      input_(ring, client_.socket.get(), POLLIN, [this](Outcome how) { note_ready(readable_, how); }),
      output_(ring, client_.socket.get(), POLLOUT, [this](Outcome how) { note_ready(writable_, how); }),
      hang_up_(ring, client_.socket.get(), POLLHUP,
               [this](Outcome how) { how == Outcome::happened ? note_closed() : note_loss(how); }),
      idleness_(ring, kIdleTime, [this](Outcome) { shrink(); }),
      linger_(ring, kLingerTime, [this](Outcome how) { note_loss(how); }) {}

void SocketSource::open(Listener& listener) {
  listener_ = &listener;
  widen_send_buffer(client_.socket.get());
  const std::string& welcome = client_.welcome;
  lost_ = ::send(client_.socket.get(), welcome.data(), welcome.size(), kSendFlags) != std::ssize(welcome);
  hang_up_.start();
  listener.commands_wait();
}

std::optional<engine::Arrival> SocketSource::take() {
  while (!lost_ && moved_ < kTurn) {
    if (std::optional<engine::Arrival> arrival = transmission_.take()) {
      if (arrival->command.op == control::Op::read) moved_ += arrival->command.length;
      return arrival;
    }
    if (!readable_ || !transmission_.wants_input() || !receive()) break;
  }
  if (over()) hang_up();
  return std::nullopt;
}

void SocketSource::answer(std::uint32_t slot, int error) {
  transmission_.answer(slot, error);
  if (listener_ == nullptr) wind_down();
}

// This ends the connection's turn.
bool SocketSource::arm() {
  moved_ = 0;
  send();
  if (!writable_) output_.start();
  if (!readable_) input_.start();
  if (arena_.can_shrink()) idleness_.start();
  return !over() && !transmission_.can_proceed() && !(readable_ && transmission_.wants_input()) &&
         !(writable_ && transmission_.has_output());
}

bool SocketSource::gone() const { return !deaf_ && hung_up(client_.socket.get()) && !said_goodbye(); }

// For a socket that is closed. NBD_CMD_DISC is the last thing that a client sends, and may not have been read
// yet.
bool SocketSource::said_goodbye() const {
  int pending = 0;
  ::ioctl(client_.socket.get(), FIONREAD, &pending);
  const std::span unread = transmission_.unread();
  std::vector<std::byte> bytes(unread.begin(), unread.end());
  bytes.resize(unread.size() + pending);
  if (pending > 0 &&
      ::recv(client_.socket.get(), &bytes[unread.size()], pending, MSG_PEEK | MSG_DONTWAIT) != pending)
    return false;
  wire::Request last;
  if (bytes.size() < sizeof last) return transmission_.disconnected();
  std::memcpy(&last, &bytes[bytes.size() - sizeof last], sizeof last);
  return transmission_.disconnected() ||
         (last.magic == wire::kRequestMagic && last.command == wire::kDisconnect);
}

void SocketSource::note_closed() {
  if (listener_ == nullptr || !(deaf_ || said_goodbye())) return note_loss(Outcome::failed);
  deaf_ = readable_ = writable_ = true;
  attend();
}

void SocketSource::close() {
  listener_ = nullptr;
  input_.cancel();
  hang_up_.cancel();
  idleness_.cancel();
  wind_down();
}

bool SocketSource::quiet() const {
  return !input_.pending() && !output_.pending() && !hang_up_.pending() && !idleness_.pending() &&
         !linger_.pending();
}

// False if nothing has changed.
bool SocketSource::receive() {
  ReceiveBuffer::Iovecs room = transmission_.iovecs();
  const std::size_t wanted = limit_to_turn(room);
  msghdr message{.msg_iov = room.data(), .msg_iovlen = room.size()};
  const ssize_t size = ::recvmsg(client_.socket.get(), &message, MSG_DONTWAIT);
  if (size < 0) {
    readable_ = false;
    lost_ = errno != EAGAIN;
    return false;
  }
  if (size == 0) {
    transmission_.end_of_input();
    return true;
  }
  readable_ = static_cast<std::size_t>(size) == wanted;
  moved_ += static_cast<std::size_t>(size);
  transmission_.received(static_cast<std::size_t>(size));
  return true;
}

void SocketSource::send() {
  if (lost_ || !writable_ || !transmission_.has_output()) return;
  std::array<iovec, std::size_t{2} * Transmission::kSlots> entries;
  const std::span replies(entries.data(), transmission_.gather(entries));
  const std::size_t offered = limit_to_turn(replies);
  const msghdr message{.msg_iov = replies.data(), .msg_iovlen = replies.size()};
  ssize_t size = deaf_ ? -1 : ::sendmsg(client_.socket.get(), &message, kSendFlags);
  if (size < 0 && (deaf_ || (errno == EPIPE && said_goodbye()))) {
    deaf_ = true;
    size = static_cast<ssize_t>(offered);
  }
  lost_ = size < 0 && errno != EAGAIN;
  writable_ = size == static_cast<ssize_t>(offered);
  if (size > 0) transmission_.sent(static_cast<std::size_t>(size));
}

void SocketSource::hang_up() {
  if (const char* fault = transmission_.fault()) {
    SharedState& shared = *client_.shared;
    shared.faults.report(std::chrono::steady_clock::now(), "disk {}: dropped a client: {}", shared.disk,
                         fault);
  }
  listener_->hung_up();
}

// Once closed, we have no turns. What the engine still answers is sent at once, to a client that takes it.
void SocketSource::wind_down() {
  while (!lost_ && writable_ && transmission_.has_output()) send();
  if (lost_ || !transmission_.has_output()) {
    output_.cancel();
    linger_.cancel();
  } else {
    output_.start();
    linger_.start();
  }
}

void SocketSource::note_ready(bool& ready, Outcome outcome) {
  if (outcome == Outcome::failed) return note_loss(outcome);
  ready = true;
  attend();
}

void SocketSource::note_loss(Outcome outcome) {
  if (outcome != Outcome::cancelled) lost_ = true;
  if (listener_ != nullptr) return hang_up();
  wind_down();
}

void SocketSource::shrink() {
  if (listener_ == nullptr) return;
  arena_.shrink();
  if (arena_.can_shrink()) idleness_.start();
}

void SocketSource::attend() {
  if (listener_ != nullptr) return listener_->commands_wait();
  wind_down();
}

}  // namespace fairdisk::nbd::direct
