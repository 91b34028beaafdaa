#include "cli/volume_driver.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <utility>

#include "core/admin/errand.h"
#include "core/config/keys.h"
#include "core/config/set_key.h"
#include "docker/driver.h"

namespace fairdisk::cli {
namespace {

// Who else may reach a disk, and whom it may freeze, is for the host's administrator to say. Every other key
// is a volume option.
constexpr std::array<std::string_view, 10> kHostKeys{
    "owner",   "access_group",     "mode",         "read_only", "shared", "tcp",
    "tls_psk", "tls_certificates", "insecure_tcp", "cgroup"};

std::optional<std::string> shown(config::Disk& disk, std::string_view key) {
  const config::Section section = config::section_of(disk);
  return std::ranges::find(section.keys, key, &config::Key::name)->show();
}

}  // namespace

class VolumeDriver::Disks final : public docker::Disks {
 public:
  Disks(Manager& manager, Attachments& attachments) : manager_(manager), attachments_(attachments) {}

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
    config::Disk any;
    std::vector<std::string> names;
    for (const config::Key& key : config::section_of(any).keys) {
      if (std::ranges::find(kHostKeys, key.name) == kHostKeys.end()) names.emplace_back(key.name);
    }
    return names;
  }

  bool has(const std::string& name, const std::string& key, const std::string& value) const override {
    config::Disk now = manager_.disk(name).settings;
    config::Disk asked = now;
    config::set_key(asked, key, value);
    return shown(asked, key) == shown(now, key);
  }

  void create(const std::string& name, const docker::Settings& settings,
              const docker::Settings& notes) override {
    manage([=, this] { manager_.create_disk(name, settings, notes); });
  }

  void note(const std::string& name, const docker::Settings& notes) override {
    manage([=, this] {
      store::Settings all = notes;
      all.merge(manager_.notes(name));
      manager_.set_notes(name, all);
    });
  }

  void remove(const std::string& name) override {
    manage([=, this] { manager_.remove_disk(name); });
  }

  Device attach(const std::string& name) override {
    return manage([=, this] { return attachments_.lend(name); });
  }

  bool attached(const std::string& name) const override { return attachments_.find(name).has_value(); }

  void detach(const std::string& name) override try {
    manage([=, this] { attachments_.detach(name); });
  } catch (const NotFound&) {
    return;  // neither a disk nor a device is left
  }

 private:
  docker::Disk describe(const ServedDisk& disk) const {
    return {.name = disk.settings.name,
            .size = disk.settings.size,
            .in_config = disk.in_file,
            .read_only = disk.settings.access.read_only,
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
  std::atomic<bool> stopped_ = false;
};

VolumeDriver::VolumeDriver(admin::Loop& loop, Manager& manager, Attachments& attachments)
    : disks_(std::make_unique<Disks>(manager, attachments)) {
  const auto state = manager.state();
  driver_ = std::make_unique<docker::Driver>(loop, *disks_, state->config.docker.socket,
                                             state->config.run_dir.volumes());
}

VolumeDriver::~VolumeDriver() { disks_->give_up(); }

void VolumeDriver::unmount_all() { driver_->unmount_all(); }

}  // namespace fairdisk::cli
