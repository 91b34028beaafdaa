// The shortest handshake that the protocol has: a greeting, NBD_OPT_EXPORT_NAME, and its answer.
#include "attach/nbd_handshake.h"

#include <fmt/core.h>
#include <linux/nbd.h>
#include <poll.h>
#include <sys/socket.h>

#include <boost/endian/arithmetic.hpp>
#include <chrono>

#include "core/base/error.h"
#include "core/base/unix_socket.h"

namespace fairdisk::attach {
namespace {

using boost::endian::big_uint16_t;
using boost::endian::big_uint32_t;
using boost::endian::big_uint64_t;

constexpr std::uint64_t kOptionMagic = 0x49484156454f5054;  // "IHAVEOPT"
constexpr std::uint32_t kFixedNewstyle = 1;
constexpr std::uint32_t kNoZeroes = 2;
constexpr std::uint32_t kOptionExportName = 1;

// A server has to start first, perhaps on an overloaded machine.
constexpr std::chrono::milliseconds kPatience{30'000};
constexpr std::chrono::milliseconds kStopCheck{100};  // a small part of the 5 s that a stop may take

struct Greeting {
  big_uint64_t magic;
  big_uint64_t option_magic;
  big_uint16_t flags;
};

struct Choice {
  big_uint32_t client_flags = kFixedNewstyle | kNoZeroes;
  big_uint64_t magic = kOptionMagic;
  big_uint32_t option = kOptionExportName;
  big_uint32_t name_length;
};

struct Export {
  big_uint64_t size;
  big_uint16_t flags;
};

void send_bytes(const Fd& socket, const void* bytes, std::size_t size) {
  if (::send(socket.get(), bytes, size, MSG_NOSIGNAL) != static_cast<ssize_t>(size)) {
    throw SystemError("cannot write to the NBD server");
  }
}

void await_bytes(const Fd& socket, const std::stop_token& stop) {
  const auto deadline = std::chrono::steady_clock::now() + kPatience;
  for (pollfd entry{.fd = socket.get(), .events = POLLIN}; ::poll(&entry, 1, kStopCheck.count()) <= 0;) {
    if (stop.stop_requested()) throw Error("the daemon is stopping");
    if (std::chrono::steady_clock::now() >= deadline) throw Error("the NBD server does not answer");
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

bool NbdConnection::read_only() const { return (flags & NBD_FLAG_READ_ONLY) != 0; }

NbdConnection nbd_handshake(const std::filesystem::path& socket, std::string_view export_name,
                            const std::stop_token& stop) {
  NbdConnection connection{.socket = connect_unix(socket, SOCK_STREAM)};
  if (!connection.socket) throw Error(fmt::format("nothing listens at {}", socket.native()));

  const auto greeting = receive<Greeting>(connection.socket, stop);
  if (greeting.option_magic != kOptionMagic || (greeting.flags & kNoZeroes) == 0) {
    throw Error(fmt::format("{} is not a socket of fairdisk's", socket.native()));
  }
  const Choice choice{.name_length = static_cast<std::uint32_t>(export_name.size())};
  send_bytes(connection.socket, &choice, sizeof choice);
  send_bytes(connection.socket, export_name.data(), export_name.size());
  connection.flags = receive<Export>(connection.socket, stop).flags;
  return connection;
}

}  // namespace fairdisk::attach
