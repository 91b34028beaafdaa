#pragma once

#include <chrono>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "core/base/uuid.h"
#include "core/channel/client.h"

namespace fairdisk::nbd {

// What differs between the two ways to run the plugin. Failures are thrown.
class Mode {
 public:
  virtual ~Mode() = default;

  // nbdkit's callbacks of these names.
  virtual void get_ready() {}
  virtual void after_fork() = 0;

  // These two run on a connection's thread, and decide what that client may see.
  virtual std::vector<std::string> exports() = 0;
  virtual std::unique_ptr<channel::Client> open(const std::string& export_name, channel::Intent intent) = 0;

  virtual void closed() {}  // which also follows an open() that only answered NBD_OPT_INFO

  // A thread's largest read or write so far has grown, and with it the buffers that stay in memory.
  virtual void buffers_grew(std::uint64_t /*bytes*/) {}
};

struct OneDisk {
  std::string name;
  Uuid uuid;
  std::filesystem::path engine_socket;
  std::chrono::milliseconds reconnect{};
  unsigned handshake_s = 0;  // how long the client may take to open the disk; 0 for no limit
};

// Started by `fairdisk serve` for one connection, which is still our standard input.
std::unique_ptr<Mode> launched_mode(OneDisk disk);

// Started by a user, to export every disk of the engine that `config` describes.
std::unique_ptr<Mode> by_hand_mode(const std::filesystem::path& config, bool insecure_tcp);

}  // namespace fairdisk::nbd
