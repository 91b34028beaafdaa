#include "core/base/tcp_listener.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <chrono>
#include <memory>

#include "core/base/error.h"

namespace fairdisk {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

// A host that loses power says nothing, and Linux by itself would wait for hours. This outlasts a switch's
// reboot. The peer's kernel answers the probes, so an idle client is never cut off.
constexpr milliseconds kOutOfReach{120'000};
constexpr seconds kProbeInterval{20};

// Connections inherit these.
bool set_options(const Fd& socket, bool ipv6) {
  const auto set = [&](int level, int name, int value) {
    return ::setsockopt(socket.get(), level, name, &value, sizeof(value)) == 0;
  };
  return set(SOL_SOCKET, SO_REUSEADDR, 1) &&  // the last daemon's connections may live on
         set(IPPROTO_TCP, TCP_NODELAY, 1) && set(SOL_SOCKET, SO_KEEPALIVE, 1) &&
         set(IPPROTO_TCP, TCP_KEEPIDLE, kProbeInterval.count()) &&
         set(IPPROTO_TCP, TCP_KEEPINTVL, kProbeInterval.count()) &&
         set(IPPROTO_TCP, TCP_USER_TIMEOUT, kOutOfReach.count()) &&
         (!ipv6 || set(IPPROTO_IPV6, IPV6_V6ONLY, 0));
}

}  // namespace

TcpListener::TcpListener(TcpAddress address) : address_(std::move(address)) {
  const std::string failure = "cannot listen on " + address_.text();
  const addrinfo hints{.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(address_.port);
  if (const int code = ::getaddrinfo(address_.host.c_str(), port.c_str(), &hints, &found)) {
    throw Error(failure + ": " + ::gai_strerror(code));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owned(found, ::freeaddrinfo);

  socket_.reset(::socket(found->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket_ || !set_options(socket_, address_.is_ipv6()) ||
      ::bind(socket_.get(), found->ai_addr, found->ai_addrlen) != 0 ||
      ::listen(socket_.get(), SOMAXCONN) != 0) {
    throw SystemError(failure);
  }
}

Fd TcpListener::accept() const {
  Fd connection(::accept4(socket_.get(), nullptr, nullptr, SOCK_CLOEXEC));
  if (!connection && errno != EAGAIN && errno != ECONNABORTED) {
    throw SystemError("cannot accept a connection on " + address_.text());
  }
  return connection;
}

}  // namespace fairdisk
