#pragma once

#include <filesystem>

#include "core/base/fd.h"
#include "core/base/unix_socket.h"
#include "core/config/run_dir.h"
#include "fuse/control.h"
#include "fuse/front_end/mount.h"
#include "fuse/front_end/operations.h"
#include "fuse/front_end/poller.h"

namespace fairdisk::fuse {

// The front end's one thread: it waits for the kernel, the engine and the daemon's commands all at once.
class Server {
 public:
  // Mounts. `daemon` is the connection to the daemon, and must outlive the server: its hang-up tells a
  // daemon that the mount has gone.
  Server(const config::RunDir& run_dir, const std::filesystem::path& directory, Fd& daemon);

  // Until it is stopped or unmounted, or has neither a daemon nor an open file.
  void run();

 private:
  enum Key : std::uint64_t { kKernel, kListener, kDaemon, kSignals };

  void handle(std::uint64_t key);
  void accept();
  void greet();
  void take_command();
  void execute(const Command& command);
  void catch_up();

  std::filesystem::path directory_;
  Fd& daemon_;
  Fd signals_;
  Poller poller_;
  UnixListener listener_;  // goes after the mount, so that no successor mounts too early
  FileSystem system_;
  Mount mount_;
  bool stopped_ = false;
};

}  // namespace fairdisk::fuse
