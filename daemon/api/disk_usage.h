#pragma once

#include <boost/json/object.hpp>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "attach/device.h"
#include "daemon/settings/manager.h"
#include "volume/mounted.h"

namespace fairdisk::daemon {

// Who has the disks at this moment, who else could, and how full they are. It does not wait for the device.
class DiskUsage {
 public:
  using Leases = std::map<Uuid, engine::LeaseState>;

  // Without `leases`, no holder is known. The state must outlive this.
  DiskUsage(const Manager::State& state, std::optional<Leases> leases)
      : state_(state), leases_(std::move(leases)) {}

  // Of a file system on the disk's attached device, while that is mounted.
  std::optional<volume::Fullness> fullness(const std::string& name, const Uuid& disk);

  // Adds the fields that GET /status and GET /disks have in common.
  void describe(const std::string& name, const Uuid& disk, boost::json::object& fields);

 private:
  std::optional<volume::Fullness> fullness_on(const std::optional<attach::Device>& device);

  const Manager::State& state_;
  std::optional<Leases> leases_;
  std::optional<std::vector<attach::Mount>> mounts_;  // once they are needed
};

}  // namespace fairdisk::daemon
