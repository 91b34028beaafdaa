#include "nbd/launcher.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include <csignal>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "core/base/error.h"
#include "core/base/fault_log.h"
#include "core/base/process.h"
#include "core/base/sizes.h"
#include "core/base/tcp_listener.h"
#include "core/base/unix_socket.h"
#include "nbd/acceptor.h"
#include "nbd/send_buffer.h"
#include "nbd/workers.h"

namespace fairdisk::nbd {
namespace {

namespace asio = boost::asio;

// Starting and ending an nbdkit takes some milliseconds of CPU.
constexpr std::chrono::milliseconds kLaunchInterval{25};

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
      if (status && status->signal == SIGALRM) {
        faults_.report("disk {}: dropped a client: it did not finish its handshake in time", entry->first);
      } else if (status && !status->ok()) {
        faults_.report("disk {}: the nbdkit of a connection {}", entry->first, status->text());
      }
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
  FaultLog faults_{log::Level::warn};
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
    if (const auto acceptor = sockets.find(disk.name); acceptor != sockets.end()) {
      acceptor->second.set_service(service(disk.name, disk));
      return acceptor->second.listener().set_permissions(disk.permissions);
    }
    sockets.try_emplace(disk.name, io, disk.name, UnixListener(*disk.socket, SOCK_STREAM, disk.permissions),
                        service(disk.name, disk));
  }

  void open_port(const Export& disk, const Port& port) {
    programs.check();
    const std::string label = disk.name + " on TCP";
    const std::vector<std::string> options = tls_options(port);
    const auto acceptor = ports.find(disk.name);
    if (acceptor != ports.end() && acceptor->second.listener().address() == port.address) {
      return acceptor->second.set_service(service(label, disk, options));
    }
    // Where two disks trade ports, we hear of one of them first.
    std::erase_if(ports, [&](const auto& other) {
      return other.first == disk.name || other.second.listener().address().overlaps(port.address);
    });
    ports.try_emplace(disk.name, io, label, TcpListener(port.address), service(label, disk, options));
  }

  std::vector<std::string> arguments(const Export& disk, std::vector<std::string> options) const {
    options.insert(options.end(),
                   {"--single", fmt::format("--threads={}", kWorkers), programs.plugin().string(),
                    "name=" + disk.name, "uuid=" + disk.uuid.text(), "engine=" + engine_socket.string(),
                    fmt::format("reconnect_ms={}", reconnect.count()),
                    fmt::format("handshake_s={}", kHandshakeTime.count())});
    return options;
  }

  Service service(const std::string& label, const Export& disk,
                  const std::vector<std::string>& options = {}) {
    return {.connections = [this, label] { return servers.count(label); },
            .serve =
                [this, label, disk, options](Fd client) {
                  widen_send_buffer(client.get());
                  servers.adopt(label, Process(Programs::nbdkit(), arguments(disk, options),
                                               {client.get(), client.get()}));
                },
            .interval = kLaunchInterval};
  }

  asio::io_context& io;
  std::filesystem::path engine_socket;
  std::chrono::milliseconds reconnect;
  Programs programs;
  Servers servers{io};
  std::map<std::string, Acceptor<UnixListener>> sockets;
  std::map<std::string, Acceptor<TcpListener>> ports;
};

Launcher::Launcher(asio::io_context& io, std::filesystem::path engine_socket,
                   std::chrono::milliseconds reconnect)
    : impl_(new Impl{io, std::move(engine_socket), reconnect}) {}

Launcher::~Launcher() = default;

void Launcher::check_available(const TcpAddress& address) const {
  impl_->programs.check();
  for (const auto& [name, acceptor] : impl_->ports) {
    if (acceptor.listener().address().overlaps(address)) return;
  }
  const TcpListener trial(address);
}

void Launcher::serve(const Export& disk) {
  try {
    if (disk.socket) impl_->open_socket(disk);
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
