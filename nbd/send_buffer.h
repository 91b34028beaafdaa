#pragma once

#include <sys/socket.h>

namespace fairdisk::nbd {

// With room for a whole reply of 1 MiB, a server goes on to the next while its client reads. Without
// CAP_NET_ADMIN the kernel grants no more than net.core.wmem_max. TCP is left to size its own buffers.
inline void widen_send_buffer(int socket) {
  int domain = 0;
  socklen_t size = sizeof domain;
  if (::getsockopt(socket, SOL_SOCKET, SO_DOMAIN, &domain, &size) != 0 || domain != AF_UNIX) return;
  constexpr int kBytes = 1 << 20;
  if (::setsockopt(socket, SOL_SOCKET, SO_SNDBUFFORCE, &kBytes, sizeof kBytes) == 0) return;
  ::setsockopt(socket, SOL_SOCKET, SO_SNDBUF, &kBytes, sizeof kBytes);
}

}  // namespace fairdisk::nbd
