#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <string>

#include "core/base/permissions.h"
#include "core/base/uuid.h"
#include "core/engine/admission.h"
#include "nbd/acceptor.h"

namespace fairdisk::engine {
class Engine;
}

namespace fairdisk::nbd::direct {

// Listens on each disk's socket, shakes hands with its clients, and gives their connections to the engine.
// Use it only on the thread that runs `io`, or while none does, and destroy it before `io`.
class Server {
 public:
  // Asked when the client at that socket opens a disk.
  using Admit = std::function<engine::Admission(const Uuid& disk, int client)>;

  struct Export {
    std::string name;
    Uuid uuid;
    std::uint64_t size = 0;
    std::filesystem::path socket;  // in a directory that exists
    Permissions permissions;
  };

  Server(boost::asio::io_context& io, engine::Engine& engine, Admit admit,
         std::chrono::milliseconds handshake_time = kHandshakeTime);

  // Removes the sockets. Connections that the engine has last until it stops.
  ~Server();

  // Call once the engine serves the disk, and again when its size or permissions change. Clients that are
  // connected stay as they are.
  void serve(const Export& disk);
  void remove(const std::string& name);

 private:
  class ExportListener;

  boost::asio::io_context& io_;
  engine::Engine& engine_;
  Admit admit_;
  std::chrono::milliseconds handshake_time_;
  std::map<std::string, std::unique_ptr<ExportListener>> listeners_;
};

}  // namespace fairdisk::nbd::direct
