#include "core/base/holder.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <cstring>
#include <fstream>

#include "core/base/unix_socket.h"

namespace fairdisk {
namespace {

constexpr std::array<std::uint8_t, 12> kMappedIpv4{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};

std::string address_text(const Holder& peer) {
  const bool v4 = std::memcmp(peer.address.data(), kMappedIpv4.data(), kMappedIpv4.size()) == 0;
  std::array<char, INET6_ADDRSTRLEN> text{};
  return ::inet_ntop(v4 ? AF_INET : AF_INET6, &peer.address[v4 ? kMappedIpv4.size() : 0], text.data(),
                     text.size());
}

// One outside our PID namespace has no number here. From Linux 6.9 on, the inode of its pidfd tells it from
// others.
Holder process_at(int socket) {
  constexpr int kPeerPidFd = 77;  // SO_PEERPIDFD, which older headers lack
  Holder process{.kind = Holder::Kind::process, .pid = peer_of(socket)};
  int number = -1;
  socklen_t size = sizeof number;
  if (process.pid != 0 || ::getsockopt(socket, SOL_SOCKET, kPeerPidFd, &number, &size) != 0) return process;
  const Fd pidfd(number);
  struct stat status{};
  ::fstat(pidfd.get(), &status);
  std::memcpy(process.address.data(), &status.st_ino, sizeof status.st_ino);
  return process;
}

}  // namespace

Holder Holder::at_other_end(int socket) {
  sockaddr_storage name{};
  socklen_t size = sizeof name;
  ::getpeername(socket, reinterpret_cast<sockaddr*>(&name), &size);
  Holder peer{.kind = Kind::peer};
  if (name.ss_family == AF_INET6) {
    std::memcpy(peer.address.data(), &reinterpret_cast<const sockaddr_in6&>(name).sin6_addr,
                sizeof(in6_addr));
  } else if (name.ss_family == AF_INET) {
    std::memcpy(peer.address.data(), kMappedIpv4.data(), kMappedIpv4.size());
    std::memcpy(&peer.address[kMappedIpv4.size()], &reinterpret_cast<const sockaddr_in&>(name).sin_addr,
                sizeof(in_addr));
  } else {
    return process_at(socket);
  }
  return peer;
}

std::string Holder::text() const {
  switch (kind) {
    case Kind::process: {
      const std::string program = program_of(pid);
      return program.empty() ? fmt::format("process {}", pid) : fmt::format("process {} ({})", pid, program);
    }
    case Kind::peer: return "TCP peer " + address_text(*this);
    case Kind::file: return "its FUSE file";
    case Kind::device: return "its attached device";
    case Kind::none: break;
  }
  return "nobody";
}

std::string program_of(pid_t pid) {
  std::string name;
  std::getline(std::ifstream(fmt::format("/proc/{}/comm", pid)), name);
  for (char& letter : name) {
    if (letter < ' ' || letter > '~') letter = '?';  // it goes into JSON, and may be cut in mid-character
  }
  return name;
}

}  // namespace fairdisk
