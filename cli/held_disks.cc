#include "cli/held_disks.h"

#include <algorithm>

#include "attach/records.h"

namespace fairdisk::cli {
namespace {

bool hold(config::Config& wanted, const store::DiskRecord& stored, const attach::Device& device) {
  const auto listed = std::ranges::find(wanted.disks, stored.name, &config::DiskSettings::name);
  if (listed == wanted.disks.end()) {
    wanted.disks.push_back({.name = stored.name, .size = stored.size});
    wanted.disks.back().access.read_only = device.read_only();
    return true;
  }
  if (!listed->access.read_only || device.read_only()) return false;
  listed->access.read_only = false;
  listed->access.shared =
      std::min(listed->access.shared, config::Sharing::read);  // the device is the only writer
  return true;
}

}  // namespace

std::set<std::string> hold_for_devices(config::Config& wanted, const store::Label& label,
                                       const std::set<std::string>& candidates) {
  const attach::Records records(wanted.run_dir.attached());
  std::set<std::string> held;
  for (const std::string& name : candidates) {
    const store::DiskRecord* stored = label.find(name);
    if (stored == nullptr) continue;
    const std::optional<attach::Device> device = records.device_of(name, stored->uuid);
    if (device && hold(wanted, *stored, *device)) held.insert(name);
  }
  return held;
}

std::set<std::string> attached_disks(const config::RunDir& run_dir) {
  const std::vector<std::string> names = attach::Records(run_dir.attached()).names();
  return {names.begin(), names.end()};
}

}  // namespace fairdisk::cli
