#pragma once

#include <optional>

#include "cli/admissions.h"
#include "cli/disk_observer.h"
#include "core/admin/loop.h"
#include "nbd/direct/server.h"
#include "nbd/launcher.h"

namespace fairdisk::cli {

// Keeps each disk's NBD socket and TCP port as its settings say. It works on the loop's thread, and must
// hear of a disk after the Reception.
class NbdSockets final : public DiskObserver {
 public:
  NbdSockets(admin::Loop& loop, const config::Config& config, engine::Engine& engine, Admissions& admissions);

  void check_settings(const config::DiskSettings& disk) override;
  void disk_served(const ServedDisk& disk) override;
  void disk_gone(const ServedDisk& disk) override;

 private:
  nbd::Launcher& launcher();

  admin::Loop& loop_;
  config::RunDir run_dir_;
  std::chrono::milliseconds reconnect_;
  std::optional<nbd::direct::Server> direct_;  // has the Unix sockets, if it is there
  Companion plugin_ = nbd::find_plugin();
  std::optional<nbd::Launcher> launcher_;  // from when nbdkit is first needed
};

}  // namespace fairdisk::cli
