#pragma once

#include <atomic>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "core/admin/strands.h"
#include "daemon/exports/transport.h"

namespace fairdisk::daemon {

// The disks that are block devices on this host. They outlive the daemon, and the next one finds them.
//
// Work on a device may wait for its disk's own IO, so each disk has a strand for that. The calls that wait
// for one are not for the loop's thread, nor for the management strand.
class Attachments final : public DiskObserver {
 public:
  // Make it before the loop runs, and after the front ends.
  Attachments(Manager& manager, engine::Engine& engine, Admissions& admissions, fuse::Launcher& fuse,
              ordering::LossRecord& losses);

  // The disk's block device, made now unless it has one. Detaching is refused for as long as the result is
  // held. Throws Busy if another client may write the disk, and Error without root.
  std::shared_ptr<const std::filesystem::path> acquire(const std::string& name);

  // Flushes the disk's device and releases it; does nothing if it has none. Throws Busy, and changes
  // nothing, if the device is mounted or otherwise in use.
  void detach(const std::string& name);

  // The same two, for a task that has been posted to the disk's strand.
  void post(const std::string& name, std::function<void()> task) { strands_.post(name, std::move(task)); }
  std::filesystem::path attach_now(const std::string& name);
  void detach_now(const std::string& name);

  // Cuts off whoever may write the disk. Not for its strand, which may be waiting for the IO that this ends.
  void fence(const std::string& name);

  // Throws Busy if any device is in use, other than as a volume.
  void check_all_free();

  // Detaches every disk, and refuses to attach any from then on, until reopen().
  void shut_down();
  void reopen() { shut_down_ = false; }

  // The device that the disk has at this moment. For any thread: this does not wait.
  std::optional<std::filesystem::path> device_path(const std::string& name) const;

  // Has the disk's device and its file system take up the disk's size, before the request at hand is
  // answered. For the management strand, which it does not hold up.
  void grow(const ServedDisk& disk);

  // Cuts short whatever waits for a disk, and leaves the devices as they are. False if some work is stuck.
  [[nodiscard]] bool stop(std::chrono::milliseconds timeout);

  void disk_served(const ServedDisk& disk) override;
  void check_settings(const config::DiskSettings& wanted) override;
  void check_unused(const ServedDisk& disk) override;
  void disk_gone(const ServedDisk& /*disk*/) override {}
  void settle() override { admissions_.review_all(); }

 private:
  void adopt(Transport& transport);
  Transport& choose_transport(const std::string& name);
  Transport& transport_of(const attach::Device& device);
  attach::Device create(const ServedDisk& disk, Transport& transport);
  void release(const std::string& name, const attach::Record& record);
  void settle_after(const std::string& name, const attach::Record& released);
  void grow_now(const ServedDisk& disk);
  void recover();
  std::optional<attach::Device> device_of(const ServedDisk& disk) const;
  std::optional<ServedDisk> disk_of(const std::string& name, const attach::Record& record) const;

  Manager& manager_;
  engine::Engine& engine_;
  Admissions& admissions_;
  fuse::Launcher& fuse_;
  ordering::LossRecord& losses_;
  config::RunDir run_dir_;
  std::vector<std::unique_ptr<Transport>> transports_;  // the best first

  std::stop_source interruption_;
  bool starting_ = true;
  std::atomic<bool> shut_down_ = false;
  std::once_flag warned_of_reclaim_;

  std::mutex references_mutex_;
  std::map<std::string, std::weak_ptr<const std::filesystem::path>> references_;
  std::mutex records_mutex_;  // held from the making of a device to its record
  attach::Records records_;
  admin::Strands strands_;
};

}  // namespace fairdisk::daemon
