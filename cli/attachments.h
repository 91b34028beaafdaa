#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <stop_token>
#include <string>

#include "attach/reconnector.h"
#include "attach/records.h"
#include "cli/disk_observer.h"
#include "core/admin/routes.h"

namespace fairdisk::fuse {
class Launcher;
}

namespace fairdisk::store {
class LossRecord;
}

namespace fairdisk::cli {

class Manager;
class WriterGate;

// The disks that are block devices on this host. They outlive the daemon, and the next one finds them.
// An nbd device whose connection dies gets another.
// Calls may wait for the disks' own IO, and so belong on the management thread.
class Attachments : public DiskObserver {
 public:
  // Make it before the loop runs, and after the front ends observe the manager: it joins them.
  Attachments(Manager& manager, WriterGate& gate, fuse::Launcher& fuse, store::LossRecord& losses);

  // The disk's block device, made now unless it has one. Other writers are refused from here on, unless
  // the disk is shared. Throws Busy if there is one already, and Error without root.
  std::filesystem::path attach(const std::string& name);

  // The same, and detach() is refused for as long as the result is held.
  std::shared_ptr<const std::filesystem::path> lend(const std::string& name);

  // Flushes the disk's device and releases it; does nothing if it has none. Throws Busy, and changes
  // nothing, if the device is mounted or otherwise in use.
  void detach(const std::string& name);

  // The disk's device, if it has one at this moment. For any thread: this does not wait.
  std::optional<std::filesystem::path> find(const std::string& name) const;

  // Throws Busy if any device is in use, other than as a volume. For any thread that may wait.
  void check_all_free() const;

  // Detaches every disk, and refuses to attach any from then on.
  void shut_down();

  // Cuts short whatever waits for a disk, and leaves the devices as they are. For any thread.
  void interrupt() { interruption_.request_stop(); }

  void add_routes(admin::Routes& routes);

  void disk_served(const ServedDisk& disk) override;
  void check_settings(const config::Disk& wanted) override;
  void check_unused(const ServedDisk& disk) override;
  void disk_gone(const ServedDisk& /*disk*/) override {}

 private:
  std::optional<attach::Device> device_of(const ServedDisk& disk) const;
  std::optional<ServedDisk> disk_of(const std::string& name, const attach::Record& record) const;
  void release(const std::string& name, const attach::Record& record);
  void settle_after(const attach::Record& released);
  attach::Device make_device(const ServedDisk& disk);
  attach::NbdLink connect(const ServedDisk& disk, const std::stop_token& stop) const;
  void reconnect(const std::string& name, const std::stop_token& stop) const;
  void watch_links();
  std::map<std::filesystem::path, std::string> nbd_devices();
  void claim(const attach::Record& record);
  void grow(const ServedDisk& disk);

  Manager& manager_;
  WriterGate& gate_;
  fuse::Launcher& fuse_;
  store::LossRecord& losses_;
  config::RunDir run_dir_;
  attach::Records records_;
  std::map<std::string, std::weak_ptr<const std::filesystem::path>> loans_;
  std::set<std::string> lagging_;  // identities of devices that have grown without their file systems
  std::stop_source interruption_;
  bool starting_ = true;
  bool shut_down_ = false;
  bool warned_of_reclaim_ = false;
  std::mutex recording_;  // held from the making of a device to its record, so that no death goes unclaimed
  std::optional<attach::Reconnector> reconnector_;  // from the first nbd device on
};

// As Attachments::find, for a disk that the pool has, served or not.
std::optional<std::filesystem::path> attached_device(const config::RunDir& run_dir, const std::string& name,
                                                     const Uuid& disk);

}  // namespace fairdisk::cli
