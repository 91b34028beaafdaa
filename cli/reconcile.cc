#include "cli/reconcile.h"

#include <algorithm>

namespace fairdisk::cli {
namespace {

template <typename Nodes>
bool has(const Nodes& nodes, const std::string& name) {
  return std::ranges::any_of(nodes, [&](const auto& node) { return node.name == name; });
}

// Each group comes after its parent, so no step makes a circle, even if two groups swap places.
void place_groups(const config::Config& config, const engine::Snapshot& before, engine::Engine& engine) {
  for (const config::Group& group : config.groups) {
    const engine::Placement placement{group.parent, group.weight, group.terms};
    has(before.groups, group.name) ? engine.change_group(group.name, placement)
                                   : engine.add_group(group.name, placement);
  }
}

void place_disks(const config::Config& config, const store::Label& label, const engine::Snapshot& before,
                 engine::Engine& engine) {
  for (const config::Disk& disk : config.disks) {
    const store::Disk& stored = *label.find(disk.name);
    const auto served = std::ranges::lower_bound(before.disks, disk.name, {}, &engine::DiskStatistics::name);
    if (served == before.disks.end() || served->name != disk.name) {
      engine.add_disk(stored.uuid, placement_of(disk));
      continue;
    }
    engine.change_disk(stored.uuid, placement_of(disk));
    if (stored.size > served->size) engine.grow_disk(stored.uuid);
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

engine::Placement placement_of(const config::Disk& disk) { return {disk.group, disk.weight, disk.terms}; }

void reconcile(const config::Config& config, const store::Label& label, engine::Engine& engine) {
  const engine::Snapshot before = engine.snapshot();
  place_groups(config, before, engine);
  place_disks(config, label, before, engine);
  drop_groups(config, before, engine);
}

}  // namespace fairdisk::cli
