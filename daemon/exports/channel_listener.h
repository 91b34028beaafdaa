#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <string>

#include "core/admin/loop.h"
#include "core/base/fault_log.h"
#include "core/base/rate_limit.h"
#include "core/base/unix_socket.h"
#include "core/channel/hello.h"
#include "core/engine/engine.h"
#include "daemon/exports/admissions.h"
#include "daemon/settings/disk_observer.h"

namespace fairdisk::daemon {

// Greets front ends on the engine's socket, and hands their channels to the engine. It works on the
// loop's thread, and the loop must not run again once it is gone.
class ChannelListener final : public DiskObserver {
 public:
  ChannelListener(admin::Loop& loop, std::filesystem::path socket, engine::Engine& engine, store::Pool& pool,
                  Admissions& admissions);
  ChannelListener(const ChannelListener&) = delete;
  ChannelListener& operator=(const ChannelListener&) = delete;

  bool runs_on_loop() const override { return true; }
  bool serves_snapshots() const override { return true; }
  void disk_served(const ServedDisk& disk) override;
  void disk_gone(const ServedDisk& disk) override;

 private:
  struct Export {
    channel::DiskInfo info;
    RateLimit rate_limit;
    std::shared_ptr<const void> reference = std::make_shared<bool>();  // each of its channels holds a copy
    FaultLog faults{log::Level::warn};
  };

  // A hello that is to get a channel.
  struct Pending {
    Fd socket;
    channel::Hello hello;
    std::shared_ptr<const void> reference;
  };

  void await_hello(Fd socket);
  void read_hello(Fd socket);
  std::vector<std::string> names() const;
  void enqueue(Fd& socket, channel::Hello hello);
  void connect(Pending pending);
  Export& find(const channel::Hello& hello);

  admin::Loop& loop_;
  engine::Engine& engine_;
  store::Pool& pool_;
  Admissions& admissions_;
  UnixListener listener_;
  std::map<std::string, Export> disks_;
  std::map<Uuid, std::string> names_;
  FaultLog shortage_{log::Level::warn};
};

}  // namespace fairdisk::daemon
