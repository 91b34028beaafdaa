#pragma once

#include <sys/types.h>

#include <cstddef>
#include <filesystem>
#include <optional>
#include <span>

#include "core/base/fd.h"
#include "core/base/permissions.h"

namespace fairdisk {

// Paths here may be longer than a sockaddr_un holds. `type` is SOCK_STREAM or SOCK_SEQPACKET.

// A listening Unix socket and its name in the file system, which goes with it.
class UnixListener {
 public:
  // The path appears only once the socket listens and has its permissions. A socket that nobody
  // listens on is replaced; a live one, or a file of any other kind, is an Error.
  UnixListener(std::filesystem::path path, int type, const Permissions& permissions = {});
  UnixListener(UnixListener&&) noexcept = default;
  ~UnixListener();

  int fd() const { return socket_.get(); }  // does not block
  const std::filesystem::path& path() const { return path_; }

  // At no moment can somebody connect whom neither the old nor the new ones allow. If this throws,
  // nobody can. Connections that exist are not affected.
  void set_permissions(const Permissions& permissions) const;

  // The next connection, as a blocking socket, or an empty Fd if none waits. A SystemError (EMFILE,
  // say) leaves the connection waiting, so pause before the next try.
  Fd accept() const;

 private:
  std::filesystem::path path_;
  Fd socket_;
  ino_t inode_ = 0;
};

// A blocking socket, or an empty Fd if nobody listens at `path`. Other failures are a SystemError.
Fd connect_unix(const std::filesystem::path& path, int type);

// Whether the peer has closed the socket. A peer that has only stopped sending has not, except over TCP,
// where the two look the same.
bool hung_up(int socket);

// The process that made the connection, or 0 if that is not known.
pid_t peer_of(int socket);

// Sends one packet, with a copy of the descriptor `passed` unless that is -1. Never blocks.
// False if the peer has gone or has no room for it.
bool send_packet(int socket, std::span<const std::byte> bytes, int passed = -1);

struct Packet {
  std::size_t size = 0;  // 0 if the peer has gone
  Fd passed;
};

// Receives one packet, cut to the size of `into`, or nothing if none waits. Never blocks.
std::optional<Packet> receive_packet(int socket, std::span<std::byte> into);

}  // namespace fairdisk
