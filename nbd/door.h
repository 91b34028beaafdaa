#pragma once

#include <fmt/core.h>

#include <chrono>
#include <cstddef>
#include <exception>
#include <functional>
#include <string>
#include <string_view>
#include <utility>

#include "core/base/fd.h"
#include "core/base/log.h"
#include "nbd/watch.h"

namespace fairdisk::nbd {

// Far above what multi-conn clients use, yet one tenant cannot fill the host with connections.
inline constexpr std::size_t kMaxConnectionsPerDoor = 128;

// For a client that holds a connection and has not opened the disk. Enough for TLS over a link that loses
// packets.
inline constexpr std::chrono::seconds kHandshakeTime{10};

// The server behind a door.
struct Host {
  std::function<std::size_t()> connections;
  std::function<void(Fd)> serve;
};

// One of a disk's two ways in. Each has its own count of connections, so that strangers on the network
// cannot use up those of the socket.
template <typename Listener>
class Door {
 public:
  Door(boost::asio::io_context& io, std::string label, Listener listener, Host host)
      : label_(std::move(label)),
        host_(std::move(host)),
        listener_(std::move(listener)),
        watch_(io, listener_.fd()) {
    listen();
  }

  const Listener& listener() const { return listener_; }
  void set_host(Host host) { host_ = std::move(host); }

 private:
  // Between tries while we are out of descriptors, processes or memory.
  static constexpr std::chrono::milliseconds kRetryPause{100};

  // One connection a turn, so that a flood on one disk does not hold up the thread's other work.
  void listen() {
    watch_.when_readable([this] {
      try {
        if (Fd connection = listener_.accept()) serve(std::move(connection));
        listen();
      } catch (const std::exception& error) {
        complain(error.what());
        watch_.after(kRetryPause, [this] { listen(); });
      }
    });
  }

  void serve(Fd connection) {
    if (host_.connections() >= kMaxConnectionsPerDoor) {
      return complain(fmt::format("refusing connections while {} are open", kMaxConnectionsPerDoor));
    }
    host_.serve(std::move(connection));
    complained_ = false;
  }

  // Once for each spell of trouble.
  void complain(std::string_view trouble) {
    if (!std::exchange(complained_, true)) log::warn("disk {}: {}", label_, trouble);
  }

  std::string label_;
  Host host_;
  Listener listener_;
  Watch watch_;
  bool complained_ = false;
};

}  // namespace fairdisk::nbd
