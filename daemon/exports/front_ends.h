#pragma once

#include <memory>
#include <vector>

#include "daemon/exports/admissions.h"
#include "daemon/settings/manager.h"
#include "fuse/launcher.h"

namespace fairdisk::daemon {

// Throws if a program that the config's front ends need is missing.
void check_programs(const config::Config& config);

// The ways in which clients reach the disks: nbdkit, the direct server and the FUSE mount, as the config
// chooses, and the socket on which those that are processes get their channels. They follow the manager's
// disks.
class FrontEnds {
 public:
  FrontEnds(admin::Loop& loop, Manager& manager, engine::Engine& engine, store::Pool& pool,
            Admissions& admissions);

  fuse::Launcher& fuse() { return fuse_; }

 private:
  std::vector<std::unique_ptr<DiskObserver>> all_;
  fuse::Launcher fuse_;
};

}  // namespace fairdisk::daemon
