#include "core/channel/doorbell.h"

#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <cstddef>

namespace fairdisk::channel {
namespace {

// Doorbells are read after each sleep, so few gather. The bound keeps a flood from holding the reader.
constexpr unsigned kDoorbellsAtOnce = 16;

}  // namespace

void ring_if_armed(std::atomic<std::uint32_t>& armed, int socket) {
  if (armed.load() == 0 || armed.exchange(0) == 0) return;
  // If this fails, then doorbells are waiting already or the other end has gone.
  const std::byte doorbell{};
  ::send(socket, &doorbell, 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}

bool drain_doorbells(int socket) {
  std::byte doorbell{};
  iovec data{&doorbell, 1};
  std::array<mmsghdr, kDoorbellsAtOnce> messages{};
  messages.fill({.msg_hdr = {.msg_iov = &data, .msg_iovlen = 1}});
  const int count = ::recvmmsg(socket, messages.data(), kDoorbellsAtOnce, MSG_DONTWAIT, nullptr);
  if (count < 0) return errno == EAGAIN;
  return messages[count - 1].msg_len > 0;  // after a hang-up, empty packets come without end
}

}  // namespace fairdisk::channel
