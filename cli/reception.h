#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <string>

#include "cli/admissions.h"
#include "cli/disk_observer.h"
#include "core/admin/loop.h"
#include "core/base/fault_log.h"
#include "core/base/pace.h"
#include "core/base/unix_socket.h"
#include "core/channel/hello.h"
#include "core/engine/engine.h"

namespace fairdisk::cli {

// Greets front ends on the engine's socket, and hands their channels to the engine. It works on the
// loop's thread, and the loop must not run again once it is gone.
class Reception final : public DiskObserver {
 public:
  Reception(admin::Loop& loop, std::filesystem::path socket, engine::Engine& engine, store::Pool& pool,
            Admissions& admissions);
  Reception(const Reception&) = delete;
  Reception& operator=(const Reception&) = delete;

  void disk_served(const ServedDisk& disk) override;
  void disk_gone(const ServedDisk& disk) override;

 private:
  struct Disk {
    channel::DiskInfo info;
    Pace pace;
    std::shared_ptr<const void> ticket = std::make_shared<bool>();  // each of its channels holds a copy
    FaultLog faults{log::Level::warn};
  };

  // A hello that is to get a channel.
  struct Caller {
    Fd socket;
    channel::Hello hello;
    std::shared_ptr<const void> ticket;
  };

  void await_hello(Fd socket);
  void greet(Fd socket);
  std::vector<std::string> names() const;
  void enqueue(Fd& socket, channel::Hello hello);
  void connect(Caller caller);
  Disk& find(const channel::Hello& hello);

  admin::Loop& loop_;
  engine::Engine& engine_;
  store::Pool& pool_;
  Admissions& admissions_;
  UnixListener listener_;
  std::map<std::string, Disk> disks_;
  std::map<Uuid, std::string> names_;
  FaultLog shortage_{log::Level::warn};
};

}  // namespace fairdisk::cli
