#pragma once

#include <chrono>
#include <cstddef>
#include <exception>
#include <functional>
#include <string>
#include <utility>

#include "core/base/descriptors.h"
#include "core/base/fault_log.h"
#include "core/base/fd.h"
#include "core/base/rate_limit.h"
#include "core/base/unix_socket.h"
#include "nbd/watch.h"

namespace fairdisk::nbd {

// Far above what multi-conn clients use, yet one tenant cannot fill the host with connections.
inline constexpr std::size_t kMaxConnectionsPerSocket = 128;

// For a client that holds a connection and has not opened the disk. Enough for TLS over a link that loses
// packets.
inline constexpr std::chrono::seconds kHandshakeTime{10};

// The server behind an acceptor.
struct Service {
  std::function<std::size_t()> connections;
  std::function<void(Fd)> serve;

  // Between new connections, after a burst: several times what one costs us, so that a client that connects
  // in a loop gets only a part of a core.
  std::chrono::milliseconds interval{1};
};

// One of a disk's two ways in. Each has its own count of connections, so that strangers on the network
// cannot use up those of the socket.
template <typename Listener>
class Acceptor {
 public:
  Acceptor(boost::asio::io_context& io, std::string label, Listener listener, Service service)
      : label_(std::move(label)),
        service_(std::move(service)),
        listener_(std::move(listener)),
        watch_(io, listener_.fd()) {
    listen();
  }

  const Listener& listener() const { return listener_; }
  void set_service(Service service) { service_ = std::move(service); }

 private:
  // Between tries while we are out of descriptors, processes or memory.
  static constexpr std::chrono::milliseconds kRetryPause{100};

  // All of a disk's clients can come at once, twice over.
  static constexpr int kBurst = 2 * kMaxConnectionsPerSocket;

  // One connection a turn, so that a flood on one disk does not hold up the thread's other work.
  void listen() {
    watch_.when_readable([this] {
      const std::chrono::milliseconds pause = take_one();
      if (pause.count() == 0) return listen();
      watch_.after(pause, [this] { listen(); });
    });
  }

  // Returns how long the next has to wait.
  std::chrono::milliseconds take_one() try {
    if (descriptors_are_scarce()) {
      faults_.report("disk {}: new connections wait: {}", label_, descriptor_shortage());
      return kRetryPause;
    }
    Fd connection = listener_.accept();
    if (!connection || hung_up(connection.get())) return {};
    if (service_.connections() >= kMaxConnectionsPerSocket) {
      faults_.report("disk {}: refusing connections, as the limit of {} are open; close some", label_,
                     kMaxConnectionsPerSocket);
      return {};
    }
    service_.serve(std::move(connection));

    const auto now = RateLimit::Clock::now();
    rate_limit_.interval = service_.interval;
    rate_limit_.count(now);
    return std::chrono::ceil<std::chrono::milliseconds>(rate_limit_.delay(now));
  } catch (const std::exception& error) {
    faults_.report("disk {}: {}", label_, error.what());
    return kRetryPause;
  }

  std::string label_;
  Service service_;
  Listener listener_;
  Watch watch_;
  RateLimit rate_limit_{.burst = kBurst, .interval = service_.interval};
  FaultLog faults_{log::Level::warn};
};

}  // namespace fairdisk::nbd
