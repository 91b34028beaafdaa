#pragma once

#include "core/base/uuid.h"
#include "core/config/config.h"

namespace fairdisk::daemon {

struct ServedDisk {
  Uuid uuid;
  config::DiskSettings settings;  // those in force: the file's, with live changes
  bool in_file = false;           // the config file lists it
  std::string snapshot_of;        // a disk's name, if this is one of its snapshots
};

// A part of the daemon that follows the disks. Each front end is one, and has no other interface.
class DiskObserver {
 public:
  virtual ~DiskObserver() = default;

  // Whether it is called on the loop's thread, and not on the management strand.
  virtual bool runs_on_loop() const { return false; }

  // Whether it also hears of snapshots, each as a read-only disk called DISK@SNAP.
  virtual bool serves_snapshots() const { return false; }

  // The engine has begun to serve the disk, or its size or settings have changed. If this throws,
  // the change is taken back, unless it has grown or removed a disk.
  virtual void disk_served(const ServedDisk& disk) = 0;

  // A disk is to be made with these settings, or changed to them. Throw to refuse, and change nothing here.
  virtual void check_settings(const config::DiskSettings& /*wanted*/) {}

  // The disk is to be removed, or to go unserved. Throw Busy to refuse that, and change nothing here.
  virtual void check_unused(const ServedDisk& /*disk*/) {}

  // The engine serves it no more. Not called when the daemon stops.
  virtual void disk_gone(const ServedDisk& disk) = 0;

  // For work whose cost does not depend on how many disks are concerned. Called once before disks are checked
  // for use, and once after all that have gone, or all that are served, in one change.
  virtual void settle() {}
};

}  // namespace fairdisk::daemon
