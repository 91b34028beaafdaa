#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "core/admin/loop.h"
#include "daemon/settings/disk_observer.h"

namespace fairdisk::daemon {

// The parts of the daemon that follow the disks, each called on its own thread. They hear of a new disk in
// the order in which they were added, and of a disk that goes in the opposite order. For the management
// thread.
class Observers {
 public:
  explicit Observers(admin::Loop& loop) : loop_(loop) {}

  static bool concerns(const DiskObserver& observer, const ServedDisk& disk) {
    return disk.snapshot_of.empty() || observer.serves_snapshots();
  }

  void add(DiskObserver& observer) { observers_.push_back(&observer); }

  // Throws the first objection to a change.
  void check_change(const std::vector<const config::DiskSettings*>& wanted,
                    const std::vector<ServedDisk>& going);

  // Tells them all, and then throws if any could not follow.
  void notify(const std::vector<const ServedDisk*>& served, const std::vector<ServedDisk>& gone);

 private:
  void tell(DiskObserver* observer, const std::function<void(DiskObserver&)>& news);

  admin::Loop& loop_;
  std::vector<DiskObserver*> observers_;
};

}  // namespace fairdisk::daemon
