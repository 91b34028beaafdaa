#pragma once

#include <chrono>
#include <filesystem>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>

#include "core/base/fd.h"
#include "core/base/process.h"

namespace fairdisk::attach {

// Keeps a device's connection to the kernel open while no daemon runs, in a process that does nothing else
// and gives it to the next daemon. If that process dies, another is started. So the device outlives either of
// us.
class Keeper {
 public:
  // The process listens at `socket`, and gives up once it has been without a daemon for `timeout`.
  Keeper(std::filesystem::path socket, Fd connection, std::chrono::milliseconds timeout);
  static std::unique_ptr<Keeper> adopt(const std::filesystem::path& socket,
                                       std::chrono::milliseconds timeout);  // or null

  ~Keeper();  // the process runs on, unless it has been dismissed

  int connection() const { return connection_.get(); }
  void dismiss();

 private:
  Keeper(std::filesystem::path socket, Fd connection, std::chrono::milliseconds timeout, Fd link);
  void start();
  void monitor();

  const std::filesystem::path socket_;
  const Fd connection_;
  const std::chrono::milliseconds timeout_;
  std::optional<Process> child_;  // unless adopted

  std::mutex mutex_;  // for these three
  Fd link_;
  bool dismissed_ = false;
  bool leaving_ = false;

  std::thread monitor_;
};

// The hidden command that is such a process. Its standard input is the connection, and its output the daemon.
inline constexpr const char* kKeeperCommand = "keep-device";
void run_keeper(const std::filesystem::path& socket);

}  // namespace fairdisk::attach
