#pragma once

#include <chrono>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "core/base/bundled_file.h"
#include "core/base/permissions.h"
#include "core/base/tcp_address.h"
#include "core/base/uuid.h"

namespace boost::asio {
class io_context;
}

namespace fairdisk::nbd {

// The nbdkit to run, and our plugin for it. Each throws an Error that says what to install, if it is missing.
class Programs {
 public:
  Programs();

  static std::filesystem::path nbdkit();
  std::filesystem::path plugin() const { return plugin_.path(); }
  void check() const;  // both

 private:
  BundledFile plugin_;
};

// A TCP port, and what a client there must have. With none of the three, no client is let in.
struct Port {
  TcpAddress address;
  std::optional<std::filesystem::path> psk, certificates;
  bool insecure = false;
};

struct Export {
  std::string name;
  Uuid uuid;
  std::optional<std::filesystem::path> socket;  // in a directory that exists; none if another server has it
  Permissions permissions;
  std::optional<Port> tcp;
};

// Listens for each disk's clients, and gives each connection to an nbdkit of its own.
// Use it only on the thread that runs `io`, or while none does, and destroy it before `io`.
class Launcher {
 public:
  // `reconnect` is how long an nbdkit waits for an engine at `engine_socket`.
  Launcher(boost::asio::io_context& io, std::filesystem::path engine_socket,
           std::chrono::milliseconds reconnect);

  // Removes the sockets. The nbdkits run on with their clients, and wait for the next engine.
  ~Launcher();

  // Throws an Error if a program is missing, the address is not this host's, or another program listens
  // there.
  void check_available(const TcpAddress& address) const;

  // Call once the engine serves the disk, and again when its permissions or its port change. Clients that
  // are connected stay. If it throws, what it could not change is closed.
  void serve(const Export& disk);

  // Removes the disk's sockets. Connections last for as long as the engine keeps their channels.
  void remove(const std::string& name);

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fairdisk::nbd
