#pragma once

#include <map>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>

#include "attach/records.h"
#include "daemon/exports/admissions.h"
#include "daemon/settings/manager.h"
#include "fuse/launcher.h"

namespace fairdisk::daemon {

// How a block device's requests get to the engine: a kernel driver, and a front end behind it.
class Transport {
 public:
  virtual ~Transport() = default;

  virtual const attach::Driver& driver() const = 0;
  virtual engine::DeviceKind kind() const { return engine::DeviceKind::served; }

  // If not, as when its devices cannot grow, it is used only where the config names it.
  virtual bool keeps_all_promises() const { return true; }

  // Gets ready to make a device. Returns why this host cannot have one, if it cannot.
  virtual std::optional<std::string> prepare() = 0;

  // For a disk whose lease has been claimed for it.
  virtual attach::Device create(const ServedDisk& disk, const std::string& tag,
                                const std::stop_token& stop) = 0;

  // At the start: serves the devices that an earlier daemon has made, by their disks' names.
  virtual void adopt(const std::map<std::string, attach::Record>& /*devices*/) {}

  // Returns once the disk's device has a way to the engine, unless that is gone for good.
  virtual void reconnect(const std::string& /*disk*/) {}

  virtual void grow(const ServedDisk& disk, const attach::Device& device) { device.grow(disk.settings.size); }

  // The disk's device has been released, or is to fail once the engine has closed its connection.
  virtual void cut_off(const std::string& /*disk*/) {}
};

std::unique_ptr<Transport> ublk_transport(const Manager& manager, engine::Engine& engine,
                                          Admissions& admissions);
std::unique_ptr<Transport> nbd_transport(const Manager& manager, engine::Engine& engine,
                                         Admissions& admissions);
std::unique_ptr<Transport> loop_transport(const Manager& manager, engine::Engine& engine,
                                          Admissions& admissions);
std::unique_ptr<Transport> loop_file_transport(const Manager& manager, engine::Engine& engine,
                                               fuse::Launcher& fuse);

// Ends the keepers whose loop devices have gone. Not while a daemon may be making one.
void dismiss_idle_keepers(const config::RunDir& run_dir);

}  // namespace fairdisk::daemon
