// The shortest handshake that the protocol has: a greeting, NBD_OPT_EXPORT_NAME, and its answer.
#include "attach/nbd_handshake.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/socket.h>

#include <chrono>

#include "core/base/error.h"
#include "core/base/unix_socket.h"
#include "nbd/direct/wire.h"

namespace fairdisk::attach {
namespace {

namespace wire = nbd::direct::wire;

// A server has to start first, perhaps on an overloaded machine.
constexpr std::chrono::milliseconds kTimeout{30'000};
constexpr std::chrono::milliseconds kStopCheck{100};  // a small part of the 5 s that a stop may take

void send_bytes(const Fd& socket, std::string_view bytes) {
  if (::send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL) != static_cast<ssize_t>(bytes.size())) {
    throw SystemError("cannot write to the NBD server");
  }
}

void await_bytes(const Fd& socket, const std::stop_token& stop) {
  const auto deadline = std::chrono::steady_clock::now() + kTimeout;
  for (pollfd entry{.fd = socket.get(), .events = POLLIN}; ::poll(&entry, 1, kStopCheck.count()) <= 0;) {
    if (stop.stop_requested()) throw Error("the daemon is stopping");
    if (std::chrono::steady_clock::now() >= deadline) {
      throw Error("the NBD server does not answer; see the daemon's log, and try again");
    }
  }
}

template <typename Message>
Message receive(const Fd& socket, const std::stop_token& stop) {
  Message message{};
  for (std::size_t done = 0; done < sizeof message;) {
    await_bytes(socket, stop);
    const ssize_t got =
        ::recv(socket.get(), reinterpret_cast<char*>(&message) + done, sizeof message - done, MSG_DONTWAIT);
    if (got > 0) {
      done += static_cast<std::size_t>(got);
    } else if (got == 0 || errno != EAGAIN) {
      throw Error("the NBD server hung up; see the daemon's log");
    }
  }
  return message;
}

}  // namespace

bool NbdConnection::read_only() const { return (flags & wire::kReadOnly) != 0; }

NbdConnection nbd_handshake(const std::filesystem::path& socket, std::string_view export_name,
                            const std::stop_token& stop) {
  NbdConnection connection{.socket = connect_unix(socket, SOCK_STREAM)};
  if (!connection.socket) {
    throw Error(
        fmt::format("nothing listens at {}; restart the daemon, which makes that socket", socket.native()));
  }

  const auto greeting = receive<wire::Greeting>(connection.socket, stop);
  if (greeting.option_magic != wire::kOptionMagic || (greeting.flags & wire::kNoZeroes) == 0) {
    throw Error(
        fmt::format("{} is not a socket of fairdisk's; remove it, and restart the daemon", socket.native()));
  }
  const wire::U32 client_flags = wire::kFixedNewstyle | wire::kNoZeroes;
  const wire::OptionHeader choice{.option = wire::kExportName,
                                  .length = static_cast<std::uint32_t>(export_name.size())};
  send_bytes(connection.socket, wire::encode(client_flags, choice).append(export_name));
  connection.flags = receive<wire::Export>(connection.socket, stop).flags;
  return connection;
}

}  // namespace fairdisk::attach
