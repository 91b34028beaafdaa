#include "daemon/exports/volume_backend.h"

#include "core/base/log.h"
#include "volume/notes.h"

namespace fairdisk::daemon {
namespace {

// Between attempts to store a note on a device that fails.
constexpr std::chrono::seconds kNotingPause{2};

}  // namespace

VolumeBackend::VolumeBackend(Manager& manager, Attachments& attachments, SnapshotTaker& snapshots,
                             ordering::LossRecord& losses)
    : manager_(manager), attachments_(attachments), snapshots_(snapshots), losses_(losses) {
  note_losses_after({});
  losses_.on_failed_flush([this] { note_losses_after(kNotingPause); });
}

std::vector<volume::Volume> VolumeBackend::list() const {
  const auto state = manager_.state();
  std::vector<volume::Volume> volumes;
  for (const auto& [name, disk] : state->disks) volumes.push_back(describe(disk));
  return volumes;
}

std::optional<volume::Volume> VolumeBackend::find(const std::string& name) const {
  const std::optional<ServedDisk> disk = manager_.find(name);
  return disk ? std::optional(describe(*disk)) : std::nullopt;
}

void VolumeBackend::create(const std::string& name, const volume::Strings& keys,
                           const volume::Strings& notes) {
  manager_.call([=, this] { manager_.create_disk(name, keys, notes); });
}

void VolumeBackend::note(const std::string& name, const volume::Strings& notes) {
  manager_.call([=, this] { manager_.add_notes(name, notes); });
}

void VolumeBackend::remove(const std::string& name) {
  manager_.call([=, this] { manager_.remove_disk(name); });
}

std::shared_ptr<void> VolumeBackend::lift_limits(const std::string& name) {
  manager_.call([=, this] { manager_.lift_limits(name, true); });
  return {nullptr, [name, this](void*) {
            try {
              manager_.call([=, this] { manager_.lift_limits(name, false); });
            } catch (const Error& error) {
              log::debug("{}", error.what());  // the daemon is stopping
            }
          }};
}

volume::Backend::Device VolumeBackend::attach(const std::string& name) {
  Device device = attachments_.acquire(name);
  manager_.call([this] { note_losses(); });
  return device;
}

void VolumeBackend::detach(const std::string& name) try {
  attachments_.detach(name);
} catch (const NotFound&) {
  return;  // neither a disk nor a device is left
}

// The count of a disk's losses does not outlast a reboot, so the pool is told that a check is due.
void VolumeBackend::note_losses() {
  const auto state = manager_.state();
  for (const store::DiskRecord& disk : state->label.disks) {
    const std::uint32_t losses = losses_.of(disk.uuid).losses;
    if (losses == losses_.noted_losses(disk.uuid)) continue;
    manager_.add_notes(disk.name, {{volume::notes::kCheck, volume::notes::kDue}});
    losses_.noted_losses(disk.uuid) = losses;
  }
}

void VolumeBackend::note_losses_after(std::chrono::milliseconds delay) {
  if (noting_.exchange(true)) return;
  manager_.post_after(delay, [this] {
    noting_ = false;
    try {
      note_losses();
    } catch (const Error&) {
      note_losses_after(kNotingPause);
    }
  });
}

}  // namespace fairdisk::daemon
