#pragma once

#include <atomic>
#include <string>

#include "core/base/fault_log.h"
#include "daemon/settings/manager.h"

namespace fairdisk::daemon {

// Removes the disks and snapshots that were made for an OwnerLock, once that is gone. So a backup that is
// killed leaves nothing, even with the daemon. Renaming one makes it last.
class Temporaries {
 public:
  explicit Temporaries(Manager& manager);

  store::Attributes notes_for(const std::string& token) const;  // throws UsageError unless that is held

  void watch();  // on any thread, after one has been made
  void sweep();  // on the management strand

 private:
  void remove_if_orphaned(const store::Attributes& settings, const std::string& name,
                          void (Manager::*remove)(const std::string&));

  Manager& manager_;
  std::filesystem::path owners_;
  std::atomic<bool> watching_ = false;
  FaultLog faults_;
};

}  // namespace fairdisk::daemon
