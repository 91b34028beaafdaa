#pragma once

#include <chrono>
#include <filesystem>
#include <memory>
#include <string>

#include "core/base/uuid.h"

namespace boost::asio {
class io_context;
}

namespace fairdisk::nbd {

// The nbdkit to run, and our plugin for it.
struct Programs {
  // Throws an Error that says what to install. Call it before anything is changed.
  static Programs find();

  std::filesystem::path nbdkit;
  std::filesystem::path plugin;
};

// Listens on a socket for each disk, and gives each connection to an nbdkit of its own.
// Use it only on the thread that runs `io`, or while none does, and destroy it before `io`.
class Launcher {
 public:
  // `reconnect` is how long an nbdkit waits for an engine at `engine_socket`.
  Launcher(boost::asio::io_context& io, Programs programs, std::filesystem::path engine_socket,
           std::chrono::milliseconds reconnect);

  // Removes the sockets. The nbdkits run on with their clients, and wait for the next engine.
  ~Launcher();

  // Call once the engine serves the disk. The socket's directory must exist.
  void add(const std::string& name, const Uuid& uuid, const std::filesystem::path& socket);

  // Removes the disk's socket. Connections last for as long as the engine keeps their channels.
  void remove(const std::string& name);

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fairdisk::nbd
