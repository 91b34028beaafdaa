#pragma once

#include <atomic>

#include "daemon/exports/attachments.h"
#include "daemon/exports/snapshot_taker.h"
#include "volume/backend.h"

namespace fairdisk::daemon {

// The daemon's disks, as volume drivers see them. Destroy it after the manager has stopped.
class VolumeBackend final : public volume::Backend {
 public:
  VolumeBackend(Manager& manager, Attachments& attachments, SnapshotTaker& snapshots,
                ordering::LossRecord& losses);
  ~VolumeBackend() override { losses_.on_failed_flush(nullptr); }

  std::vector<volume::Volume> list() const override;
  std::optional<volume::Volume> find(const std::string& name) const override;
  void create(const std::string& name, const volume::Strings& keys, const volume::Strings& notes) override;
  void note(const std::string& name, const volume::Strings& notes) override;
  void remove(const std::string& name) override;
  std::shared_ptr<void> lift_limits(const std::string& name) override;
  std::shared_ptr<void> keep_thawed(const std::string& name) override { return snapshots_.lock(name); }
  Device attach(const std::string& name) override;
  std::optional<std::filesystem::path> attached(const std::string& name) const override {
    return attachments_.device_path(name);
  }
  void detach(const std::string& name) override;

 private:
  volume::Volume describe(const ServedDisk& disk) const {
    return {disk.settings, disk.in_file, manager_.notes(disk.settings.name)};
  }
  void note_losses();
  void note_losses_after(std::chrono::milliseconds delay);

  Manager& manager_;
  Attachments& attachments_;
  SnapshotTaker& snapshots_;
  ordering::LossRecord& losses_;
  std::atomic<bool> noting_ = false;
};

}  // namespace fairdisk::daemon
