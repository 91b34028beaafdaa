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
#include "core/base/unix_socket.h"
#include "nbd/workers.h"

namespace fairdisk::nbd {
namespace {

namespace asio = boost::asio;

// Far above what multi-conn clients use, yet one tenant cannot fill the host with processes.
constexpr std::size_t kMaxConnectionsPerDisk = 128;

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

// One disk's socket.
class Door {
 public:
  struct Command {
    std::filesystem::path program;
    std::vector<std::string> arguments;
  };

  Door(asio::io_context& io, Servers& servers, std::string disk, const std::filesystem::path& socket,
       Command command)
      : servers_(servers),
        disk_(std::move(disk)),
        command_(std::move(command)),
        listener_(socket, SOCK_STREAM),
        watch_(io, listener_.fd()) {
    listen();
  }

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
    if (servers_.count(disk_) >= kMaxConnectionsPerDisk) {
      return complain(fmt::format("refusing connections while {} are open", kMaxConnectionsPerDisk));
    }
    servers_.adopt(disk_,
                   Process(command_.program, command_.arguments, {connection.get(), connection.get()}));
    complained_ = false;
  }

  // Once for each spell of trouble.
  void complain(std::string_view trouble) {
    if (!std::exchange(complained_, true)) log::warn("disk {}: {}", disk_, trouble);
  }

  Servers& servers_;
  std::string disk_;
  Command command_;
  UnixListener listener_;
  Watch watch_;
  bool complained_ = false;
};

}  // namespace

class Launcher::Impl {
 public:
  asio::io_context& io;
  Programs programs;
  std::filesystem::path engine_socket;
  std::chrono::milliseconds reconnect;
  Servers servers{io};
  std::map<std::string, Door> doors;
};

Launcher::Launcher(asio::io_context& io, Programs programs, std::filesystem::path engine_socket,
                   std::chrono::milliseconds reconnect)
    : impl_(new Impl{io, std::move(programs), std::move(engine_socket), reconnect}) {}

Launcher::~Launcher() = default;

void Launcher::add(const std::string& name, const Uuid& uuid, const std::filesystem::path& socket) {
  Door::Command command{impl_->programs.nbdkit,
                        {"--single", fmt::format("--threads={}", kWorkers), impl_->programs.plugin.string(),
                         "name=" + name, "uuid=" + uuid.text(), "engine=" + impl_->engine_socket.string(),
                         fmt::format("reconnect_ms={}", impl_->reconnect.count())}};
  remove(name);
  impl_->doors.try_emplace(name, impl_->io, impl_->servers, name, socket, std::move(command));
}

void Launcher::remove(const std::string& name) { impl_->doors.erase(name); }

}  // namespace fairdisk::nbd
