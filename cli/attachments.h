#pragma once

#include <atomic>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <string>

#include "attach/reconnector.h"
#include "attach/records.h"
#include "cli/disk_observer.h"
#include "core/admin/errand.h"
#include "core/admin/lanes.h"
#include "core/admin/routes.h"
#include "core/engine/engine.h"

namespace fairdisk::fuse {
class Launcher;
}

namespace fairdisk::ordering {
class LossRecord;
}

namespace fairdisk::cli {

class Admissions;
class Manager;

// The disks that are block devices on this host. They outlive the daemon, and the next one finds them.
// An nbd device whose connection dies gets another.
//
// Work on a device may wait for its disk's own IO, so each disk has a lane for that. The calls that wait for
// a lane are not for the loop's thread, nor for the management thread.
class Attachments : public DiskObserver {
 public:
  // Make it before the loop runs, and after the front ends observe the manager: it joins them.
  Attachments(Manager& manager, engine::Engine& engine, Admissions& admissions, fuse::Launcher& fuse,
              ordering::LossRecord& losses);

  // The disk's block device, made now unless it has one. Detaching is refused for as long as the result is
  // held. Throws Busy if another client may write the disk, and Error without root.
  std::shared_ptr<const std::filesystem::path> lend(const std::string& name);

  // Flushes the disk's device and releases it; does nothing if it has none. Throws Busy, and changes
  // nothing, if the device is mounted or otherwise in use.
  void detach(const std::string& name);

  // Throws Busy if any device is in use, other than as a volume.
  void check_all_free();

  // Detaches every disk, and refuses to attach any from then on, until reopen().
  void shut_down();
  void reopen() { shut_down_ = false; }

  // The disk's device, if it has one at this moment. For any thread: this does not wait.
  std::optional<std::filesystem::path> find(const std::string& name) const;

  // Has the disk's device and its file system take up the disk's size, before the request at hand is
  // answered. For the management thread, which it does not hold up.
  void grow(const ServedDisk& disk);

  // Cuts short whatever waits for a disk, and leaves the devices as they are. False if some work is stuck.
  [[nodiscard]] bool stop(std::chrono::milliseconds patience);

  void add_routes(admin::Routes& routes);

  void disk_served(const ServedDisk& disk) override;
  void check_settings(const config::DiskSettings& wanted) override;
  void check_unused(const ServedDisk& disk) override;
  void disk_gone(const ServedDisk& /*disk*/) override {}
  void catch_up() override;

 private:
  template <typename Work>
  auto in_lane(const std::string& name, Work work) {
    return admin::run_errand([&](auto job) { lanes_.post(name, std::move(job)); }, stopped_, std::move(work));
  }

  // These are for the disk's lane.
  std::filesystem::path attach_now(const std::string& name);
  attach::Device make_and_record(const ServedDisk& disk, engine::DeviceKind kind);
  attach::Device make_device(const ServedDisk& disk, engine::DeviceKind kind, const std::string& tag);
  void detach_now(const std::string& name);
  void release(const std::string& name, const attach::Record& record);
  void settle_after(const attach::Record& released);
  void grow_now(const ServedDisk& disk);

  void fence(const std::string& name);
  void recover();
  bool device_holds(const Uuid& disk) const;
  void watch(const attach::Record& record);
  std::optional<attach::Device> device_of(const ServedDisk& disk) const;
  std::optional<ServedDisk> disk_of(const std::string& name, const attach::Record& record) const;
  attach::NbdLink connect(const ServedDisk& disk, const std::stop_token& stop) const;
  void reconnect(const std::string& name, const std::stop_token& stop) const;
  void watch_links();
  std::map<std::filesystem::path, std::string> nbd_devices();

  Manager& manager_;
  engine::Engine& engine_;
  Admissions& admissions_;
  fuse::Launcher& fuse_;
  ordering::LossRecord& losses_;
  config::RunDir run_dir_;
  attach::Records records_;
  std::stop_source interruption_;
  bool starting_ = true;
  std::atomic<bool> shut_down_ = false;
  std::atomic<bool> stopped_ = false;
  std::once_flag warned_of_reclaim_;

  std::mutex lending_;
  std::map<std::string, std::weak_ptr<const std::filesystem::path>> loans_;

  std::mutex recording_;  // held from the making of a device to its record, so that no death goes unclaimed
  std::optional<attach::Reconnector> reconnector_;  // from the first nbd device on
  admin::Lanes lanes_;
};

// As Attachments::find, for a disk that the pool has, served or not.
std::optional<std::filesystem::path> attached_device(const config::RunDir& run_dir, const std::string& name,
                                                     const Uuid& disk);

}  // namespace fairdisk::cli
