#pragma once

#include <netinet/in.h>
#include <sys/types.h>

#include <array>
#include <cstdint>
#include <string>

namespace fairdisk {

// Who is behind a connection to a disk, as far as its lease goes. Later versions must still read this: it is
// part of ordering::LeaseRecord.
struct Holder {
  enum class Kind : std::uint32_t {
    none,
    process,  // on a Unix socket
    peer,     // over TCP
    file,     // the disk's FUSE file, with all who have it open
    device,   // the attached block device
  };

  static Holder at_other_end(int socket);

  std::string text() const;  // "process 12 (qemu-system-x86)"
  bool operator==(const Holder&) const = default;

  Kind kind = Kind::none;
  pid_t pid = 0;  // of a process; 0 outside our PID namespace
  std::array<std::uint8_t, sizeof(in6_addr)>
      address{};  // of a peer, with IPv4 mapped; or what stands for a pid of 0
};

// The name that `ps` shows. Empty if the process has gone.
std::string program_of(pid_t pid);

}  // namespace fairdisk
