#include "cli/reconcile.h"

#include <fmt/core.h>

#include <algorithm>

#include "cli/calibration.h"

namespace fairdisk::cli {
namespace {

template <typename Nodes>
bool has(const Nodes& nodes, const std::string& name) {
  return std::ranges::any_of(nodes, [&](const auto& node) { return node.name == name; });
}

void drop_disks(const config::Config& config, const engine::Snapshot& before, engine::Engine& engine) {
  std::vector<Uuid> dropped;
  for (const engine::DiskStatistics& disk : before.disks) {
    if (has(config.disks, disk.name)) continue;
    if (disk.connections > 0) {
      throw Error(
          fmt::format("disk {} is in use; disconnect its clients, or keep it in the config", disk.name));
    }
    dropped.push_back(disk.uuid);
  }
  for (const Uuid& disk : dropped) engine.remove_disk(disk);
}

// Each group comes after its parent, so no step makes a circle, even if two groups swap places.
void place_groups(const config::Config& config, const engine::Snapshot& before, engine::Engine& engine) {
  for (const config::Group& group : config.groups) {
    const engine::Placement placement{group.parent, group.weight};
    has(before.groups, group.name) ? engine.change_group(group.name, placement)
                                   : engine.add_group(group.name, placement);
  }
}

void place_disks(const config::Config& config, const store::Label& label, const engine::Snapshot& before,
                 engine::Engine& engine) {
  for (const config::Disk& disk : config.disks) {
    const Uuid uuid = label.find(disk.name)->uuid;
    const engine::Placement placement{disk.group, disk.weight};
    has(before.disks, disk.name) ? engine.change_disk(uuid, placement) : engine.add_disk(uuid, placement);
  }
}

// By now they hold only each other. Moving them all to the top empties them.
void drop_groups(const config::Config& config, const engine::Snapshot& before, engine::Engine& engine) {
  std::vector<std::string> dropped;
  for (const engine::NodeStatistics& group : before.groups) {
    if (!has(config.groups, group.name)) dropped.push_back(group.name);
  }
  for (const std::string& group : dropped) engine.change_group(group, {});
  for (const std::string& group : dropped) engine.remove_group(group);
}

}  // namespace

void reconcile(const config::Config& config, const store::Label& label, engine::Engine& engine) {
  const control::Tuning tuning = tuning_for(config, label);
  const engine::Snapshot before = engine.snapshot();
  drop_disks(config, before, engine);
  place_groups(config, before, engine);
  place_disks(config, label, before, engine);
  drop_groups(config, before, engine);
  engine.retune(tuning);
}

}  // namespace fairdisk::cli
