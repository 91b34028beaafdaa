#pragma once

#include <memory>

#include "cli/attachments.h"
#include "cli/manager.h"

namespace fairdisk::docker {
class Driver;
}

namespace fairdisk::cli {

// The volume driver, joined to the daemon's disks. Destroy it after the manager has stopped.
class VolumeDriver {
 public:
  VolumeDriver(admin::Loop& loop, Manager& manager, Attachments& attachments, ordering::LossRecord& losses);
  ~VolumeDriver();

  // For `fairdisk stop`. Throws Busy, and changes nothing, while a container has a volume mounted.
  void unmount_all();

 private:
  class Disks;

  std::unique_ptr<Disks> disks_;
  std::unique_ptr<docker::Driver> driver_;
};

}  // namespace fairdisk::cli
