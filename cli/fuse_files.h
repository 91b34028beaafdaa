#pragma once

#include "cli/disk_observer.h"
#include "fuse/launcher.h"

namespace fairdisk::cli {

// Keeps the FUSE mount's files as the disks are. It works on the management thread.
class FuseFiles final : public DiskObserver {
 public:
  explicit FuseFiles(const config::Config& config)
      : launcher_(config.run_dir, config.fuse.mount, config.client_patience()) {}

  fuse::Launcher& launcher() { return launcher_; }

  void disk_served(const ServedDisk& disk) override {
    const config::DiskSettings& settings = disk.settings;
    launcher_.show({settings.name, disk.uuid, settings.size, settings.access.permissions()});
  }

  void disk_gone(const ServedDisk& disk) override { launcher_.hide(disk.settings.name); }

  // A file that has just been closed is still a channel, and those the engine counts.
  void catch_up() override { launcher_.settle(); }

 private:
  fuse::Launcher launcher_;
};

}  // namespace fairdisk::cli
