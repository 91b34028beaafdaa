#include "cli/volume_driver.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <utility>

#include "core/admin/errand.h"
#include "core/base/log.h"
#include "core/config/keys.h"
#include "core/config/set_key.h"
#include "docker/driver.h"
#include "docker/notes.h"

namespace fairdisk::cli {
namespace {

// Between attempts to store a note on a device that fails.
constexpr std::chrono::seconds kNotingPause{2};

// Who else may reach a disk, and whom it may freeze, is for the host's administrator to say. Every other key
// is a volume option, and "fs" is one that the driver has of its own.
constexpr std::array<std::string_view, 11> kHostKeys{
    "fs",  "owner",   "access_group",     "mode",         "read_only", "shared",
    "tcp", "tls_psk", "tls_certificates", "insecure_tcp", "cgroup"};

std::optional<std::string> shown(config::DiskSettings& disk, std::string_view key) {
  const config::Section section = config::section_of(disk);
  return std::ranges::find(section.keys, key, &config::Key::name)->show();
}

}  // namespace

class VolumeDriver::Disks final : public docker::Disks {
 public:
  Disks(Manager& manager, Attachments& attachments, ordering::LossRecord& losses)
      : manager_(manager), attachments_(attachments), losses_(losses) {
    losses_.on_failed_flush([this] { note_losses_soon(); });
    manager_.post([this] { note_losses_or_retry(); });
  }

  ~Disks() override { losses_.on_failed_flush(nullptr); }

  void give_up() { stopped_ = true; }

  std::vector<docker::Disk> list() const override {
    const auto state = manager_.state();
    std::vector<docker::Disk> disks;
    for (const auto& [name, disk] : state->disks) disks.push_back(describe(disk));
    return disks;
  }

  std::optional<docker::Disk> find(const std::string& name) const override {
    const std::optional<ServedDisk> disk = manager_.find(name);
    return disk ? std::optional(describe(*disk)) : std::nullopt;
  }

  std::vector<std::string> keys() const override {
    config::DiskSettings any;
    std::vector<std::string> names;
    for (const config::Key& key : config::section_of(any).keys) {
      if (std::ranges::find(kHostKeys, key.name) == kHostKeys.end()) names.emplace_back(key.name);
    }
    return names;
  }

  bool has(const std::string& name, const std::string& key, const std::string& value) const override {
    config::DiskSettings now = manager_.disk(name).settings;
    config::DiskSettings asked = now;
    config::set_key(asked, key, value);
    return shown(asked, key) == shown(now, key);
  }

  void create(const std::string& name, const docker::Settings& settings,
              const docker::Settings& notes) override {
    manage([=, this] { manager_.create_disk(name, settings, notes); });
  }

  void note(const std::string& name, const docker::Settings& notes) override {
    manage([=, this] { add_notes(name, notes); });
  }

  void remove(const std::string& name) override {
    manage([=, this] { manager_.remove_disk(name); });
  }

  std::shared_ptr<void> lift_limits(const std::string& name) override {
    manage([=, this] { manager_.lift_limits(name, true); });
    return {nullptr, [name, this](void*) {
              try {
                manage([=, this] { manager_.lift_limits(name, false); });
              } catch (const Error& error) {
                log::debug("{}", error.what());  // the daemon is stopping
              }
            }};
  }

  Device attach(const std::string& name) override {
    Device device = attachments_.lend(name);
    manage([this] { note_losses(); });
    return device;
  }

  bool attached(const std::string& name) const override { return attachments_.find(name).has_value(); }

  void detach(const std::string& name) override try { attachments_.detach(name); } catch (const NotFound&) {
    return;  // neither a disk nor a device is left
  }

 private:
  void add_notes(const std::string& name, store::Attributes notes) {
    notes.merge(manager_.notes(name));
    manager_.set_notes(name, notes);
  }

  // The count of a disk's losses does not outlast a reboot, so the pool is told that a check is due.
  void note_losses() {
    const auto state = manager_.state();
    for (const store::DiskRecord& disk : state->label.disks) {
      const std::uint32_t losses = losses_.of(disk.uuid).losses;
      if (losses == losses_.noted_losses(disk.uuid)) continue;
      add_notes(disk.name, {{docker::notes::kCheck, docker::notes::kDue}});
      losses_.noted_losses(disk.uuid) = losses;
    }
  }

  void note_losses_or_retry() try {
    noting_ = false;
    note_losses();
  } catch (const Error&) {
    note_losses_soon();
  }

  void note_losses_soon() {
    if (!noting_.exchange(true)) manager_.post([this] { note_losses_or_retry(); }, kNotingPause);
  }

  docker::Disk describe(const ServedDisk& disk) const {
    const config::Access& access = disk.settings.access;
    return {.name = disk.settings.name,
            .size = disk.settings.size,
            .in_config = disk.in_file,
            .read_only = access.read_only,
            .has_other_users = access.owner || access.group || access.tcp,
            .fs = disk.settings.fs ? std::string(config::name_of(*disk.settings.fs)) : "",
            .notes = manager_.notes(disk.settings.name)};
  }

  // Runs `work` on the management thread, and waits for it.
  template <typename Work>
  std::invoke_result_t<Work> manage(Work work) {
    return admin::run_errand([this](auto task) { manager_.post(std::move(task)); }, stopped_,
                             std::move(work));
  }

  Manager& manager_;
  Attachments& attachments_;
  ordering::LossRecord& losses_;
  std::atomic<bool> noting_ = false;
  std::atomic<bool> stopped_ = false;
};

VolumeDriver::VolumeDriver(admin::Loop& loop, Manager& manager, Attachments& attachments,
                           ordering::LossRecord& losses)
    : disks_(std::make_unique<Disks>(manager, attachments, losses)) {
  const auto state = manager.state();
  driver_ = std::make_unique<docker::Driver>(loop, *disks_, state->config.docker.socket,
                                             state->config.run_dir.volumes());
}

VolumeDriver::~VolumeDriver() { disks_->give_up(); }

void VolumeDriver::unmount_all() { driver_->unmount_all(); }

}  // namespace fairdisk::cli
