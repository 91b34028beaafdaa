#pragma once

#include <doctest/doctest.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <string>
#include <thread>

#include "core/admin/loop.h"

namespace fairdisk::admin {

// A loop on a thread of its own, and a socket for it to listen on, under a name that the kernel picks.
class RunningLoop {
 public:
  ~RunningLoop() { loop.stop(); }

  void start() {
    thread_ = std::jthread([this] { loop.run(); });
  }

  Fd listen() {
    Fd socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    REQUIRE(::bind(socket.get(), address(), sizeof(sa_family_t)) == 0);
    REQUIRE(::getsockname(socket.get(), address(), &length_) == 0);
    REQUIRE(::listen(socket.get(), SOMAXCONN) == 0);
    return socket;
  }

  Fd connect(const std::string& first_words = "") {
    Fd socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    REQUIRE(::connect(socket.get(), address(), length_) == 0);
    if (!first_words.empty()) REQUIRE(::write(socket.get(), first_words.data(), first_words.size()) > 0);
    return socket;
  }

  Loop loop;

 private:
  sockaddr* address() { return reinterpret_cast<sockaddr*>(&address_); }

  sockaddr_un address_{.sun_family = AF_UNIX};
  socklen_t length_ = sizeof address_;
  std::jthread thread_;
};

inline std::string read_until_closed(const Fd& socket) {
  std::string text;
  std::array<char, 4096> buffer{};
  for (ssize_t got = 0; (got = ::read(socket.get(), buffer.data(), buffer.size())) > 0;) {
    text.append(buffer.data(), got);
  }
  return text;
}

}  // namespace fairdisk::admin
