#include "nbd/launcher.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>
#include <functional>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/process.h"
#include "core/base/tcp_listener.h"
#include "core/base/unix_socket.h"
#include "nbd/workers.h"

namespace fairdisk::nbd {
namespace {

namespace asio = boost::asio;

// Far above what multi-conn clients use, yet one tenant cannot fill the host with processes.
constexpr std::size_t kMaxConnectionsPerDoor = 128;

// Anyone who reaches a port holds a process until then. Enough for TLS over a link that loses packets.
constexpr std::chrono::seconds kHandshakeTime{10};

// Between tries while we are out of descriptors, processes or memory.
constexpr std::chrono::milliseconds kRetryPause{100};

// Waits on a descriptor that something else owns. No handler runs once the Watch is destroyed.
class Watch {
 public:
  using Handler = std::function<void()>;

  Watch(asio::io_context& io, int fd) : descriptor_(io, fd) {}
  ~Watch() { descriptor_.release(); }

  void when_readable(Handler handler) {
    descriptor_.async_wait(asio::posix::descriptor_base::wait_read, Guarded{alive_, std::move(handler)});
  }

  void after(std::chrono::milliseconds pause, Handler handler) {
    timer_.expires_after(pause);
    timer_.async_wait(Guarded{alive_, std::move(handler)});
  }

 private:
  // Cancelling does not stop a handler that is queued already.
  struct Guarded {
    void operator()(const boost::system::error_code&) const {
      if (!alive.expired()) handler();
    }

    std::weak_ptr<bool> alive;
    Handler handler;
  };

  asio::posix::stream_descriptor descriptor_;
  asio::steady_timer timer_{descriptor_.get_executor()};
  std::shared_ptr<bool> alive_ = std::make_shared<bool>();
};

// The nbdkits that we started, reaped as they end. They outlive their disk's socket, and us.
class Servers {
 public:
  explicit Servers(asio::io_context& io) : io_(io) {}
  ~Servers() {
    for (auto& [disk, server] : by_disk_) server.process.release();
  }

  std::size_t count(const std::string& disk) const { return by_disk_.count(disk); }

  void adopt(const std::string& disk, Process process) {
    const auto entry = by_disk_.emplace(std::piecewise_construct, std::forward_as_tuple(disk),
                                        std::forward_as_tuple(io_, std::move(process)));
    entry->second.watch.when_readable([this, entry] {
      const std::optional<ExitStatus> status = entry->second.process.wait();
      if (status && !status->ok())
        log::warn("disk {}: the nbdkit of a connection {}", entry->first, status->text());
      by_disk_.erase(entry);
    });
  }

 private:
  struct Server {
    Server(asio::io_context& io, Process child) : process(std::move(child)), watch(io, process.fd()) {}

    Process process;
    Watch watch;
  };

  asio::io_context& io_;
  std::multimap<std::string, Server> by_disk_;
};

struct Command {
  std::filesystem::path program;
  std::vector<std::string> arguments;
};

// One of a disk's two ways in. Each has its own count of connections, so that strangers on the network
// cannot use up those of the socket.
template <typename Listener>
class Door {
 public:
  Door(asio::io_context& io, Servers& servers, std::string label, Listener listener, Command command)
      : servers_(servers),
        label_(std::move(label)),
        command_(std::move(command)),
        listener_(std::move(listener)),
        watch_(io, listener_.fd()) {
    listen();
  }

  const Listener& listener() const { return listener_; }
  void set_command(Command command) { command_ = std::move(command); }

 private:
  // One connection a turn, so that a flood on one disk does not hold up the thread's other work.
  void listen() {
    watch_.when_readable([this] {
      try {
        if (const Fd connection = listener_.accept()) serve(connection);
        listen();
      } catch (const std::exception& error) {
        complain(error.what());
        watch_.after(kRetryPause, [this] { listen(); });
      }
    });
  }

  void serve(const Fd& connection) {
    if (servers_.count(label_) >= kMaxConnectionsPerDoor) {
      return complain(fmt::format("refusing connections while {} are open", kMaxConnectionsPerDoor));
    }
    servers_.adopt(label_,
                   Process(command_.program, command_.arguments, {connection.get(), connection.get()}));
    complained_ = false;
  }

  // Once for each spell of trouble.
  void complain(std::string_view trouble) {
    if (!std::exchange(complained_, true)) log::warn("disk {}: {}", label_, trouble);
  }

  Servers& servers_;
  std::string label_;
  Command command_;
  Listener listener_;
  Watch watch_;
  bool complained_ = false;
};

// "require", because "on" lets a client do without. nbdkit reads the files anew for each connection.
std::vector<std::string> tls_options(const Port& port) {
  if (port.psk) return {"--tls=require", "--tls-psk=" + port.psk->string()};
  if (port.certificates) {
    return {"--tls=require", "--tls-certificates=" + port.certificates->string(), "--tls-verify-peer"};
  }
  if (port.insecure) return {"--tls=off"};
  throw Error(fmt::format("will not listen on {} without TLS", port.address.text()));
}

}  // namespace

class Launcher::Impl {
 public:
  void open_socket(const Export& disk) {
    if (const auto door = sockets.find(disk.name); door != sockets.end()) {
      door->second.set_command(command(disk));
      return door->second.listener().set_permissions(disk.permissions);
    }
    sockets.try_emplace(disk.name, io, servers, disk.name,
                        UnixListener(disk.socket, SOCK_STREAM, disk.permissions), command(disk));
  }

  void open_port(const Export& disk, const Port& port) {
    Command wanted = command(disk, tls_options(port));
    wanted.arguments.push_back(fmt::format("handshake_s={}", kHandshakeTime.count()));
    const auto door = ports.find(disk.name);
    if (door != ports.end() && door->second.listener().address() == port.address) {
      return door->second.set_command(std::move(wanted));
    }
    // Where two disks trade ports, we hear of one of them first.
    std::erase_if(ports, [&](const auto& other) {
      return other.first == disk.name || other.second.listener().address().overlaps(port.address);
    });
    ports.try_emplace(disk.name, io, servers, disk.name + " on TCP", TcpListener(port.address),
                      std::move(wanted));
  }

  Command command(const Export& disk, std::vector<std::string> options = {}) const {
    options.insert(options.end(),
                   {"--single", fmt::format("--threads={}", kWorkers), programs.plugin.string(),
                    "name=" + disk.name, "uuid=" + disk.uuid.text(), "engine=" + engine_socket.string(),
                    fmt::format("reconnect_ms={}", reconnect.count())});
    return {programs.nbdkit, std::move(options)};
  }

  asio::io_context& io;
  Programs programs;
  std::filesystem::path engine_socket;
  std::chrono::milliseconds reconnect;
  Servers servers{io};
  std::map<std::string, Door<UnixListener>> sockets;
  std::map<std::string, Door<TcpListener>> ports;
};

Launcher::Launcher(asio::io_context& io, Programs programs, std::filesystem::path engine_socket,
                   std::chrono::milliseconds reconnect)
    : impl_(new Impl{io, std::move(programs), std::move(engine_socket), reconnect}) {}

Launcher::~Launcher() = default;

void Launcher::check_available(const TcpAddress& address) const {
  for (const auto& [name, door] : impl_->ports) {
    if (door.listener().address().overlaps(address)) return;
  }
  const TcpListener trial(address);
}

void Launcher::serve(const Export& disk) {
  try {
    impl_->open_socket(disk);
    if (disk.tcp) return impl_->open_port(disk, *disk.tcp);
  } catch (const Error&) {
    impl_->ports.erase(disk.name);
    throw;
  }
  impl_->ports.erase(disk.name);
}

void Launcher::remove(const std::string& name) {
  impl_->sockets.erase(name);
  impl_->ports.erase(name);
}

}  // namespace fairdisk::nbd
