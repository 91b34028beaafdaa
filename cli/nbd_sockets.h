#pragma once

#include "cli/disk_observer.h"
#include "core/admin/loop.h"
#include "nbd/launcher.h"

namespace fairdisk::cli {

// Keeps each disk's NBD socket and TCP port as its settings say. It works on the loop's thread, and must
// hear of a disk after the Reception.
class NbdSockets final : public DiskObserver {
 public:
  NbdSockets(admin::Loop& loop, const config::Config& config, nbd::Programs programs);

  void check_settings(const config::Disk& disk) override;
  void disk_served(const ServedDisk& disk) override;
  void disk_gone(const ServedDisk& disk) override { launcher_.remove(disk.settings.name); }

 private:
  config::RunDir run_dir_;
  nbd::Launcher launcher_;
};

}  // namespace fairdisk::cli
