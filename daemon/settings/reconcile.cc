#include "daemon/settings/reconcile.h"

#include "core/base/by_name.h"
#include "core/base/log.h"

namespace fairdisk::daemon {
namespace {

// A call to the engine waits for a turn of its loop, so only what has changed is worth one.
bool has_moved(const engine::NodeStatistics& node, engine::Placement wanted) {
  wanted.sla.pausable = node.sla.pausable;
  return node.parent != wanted.parent || node.weight != wanted.weight || node.sla != wanted.sla;
}

// Each group comes after its parent, so no step makes a circle, even if two groups swap places.
void place_groups(const config::Config& config, const engine::Statistics& before, engine::Engine& engine) {
  const ByName known(before.groups);
  for (const config::GroupSettings& group : config.groups) {
    const engine::Placement placement{group.parent, group.weight, group.sla};
    if (!known.contains(group.name)) {
      engine.add_group(group.name, placement);
    } else if (has_moved(known.at(group.name), placement)) {
      engine.change_group(group.name, placement);
    }
  }
}

void place_disks(const config::Config& config, const store::Label& label, const std::set<std::string>& lifted,
                 const engine::Statistics& before, engine::Engine& engine) {
  const ByName in_pool(label.disks);
  const ByName in_engine(before.disks);
  for (const config::DiskSettings& disk : config.disks) {
    const store::DiskRecord& stored = in_pool.at(disk.name);
    const engine::DiskStatistics* served = in_engine.find(disk.name);
    const engine::Placement placement = placement_of(disk, lifted.contains(disk.name));
    if (served == nullptr) {
      engine.add_disk(stored.uuid, placement, rules_of(disk));
      continue;
    }
    if (has_moved(*served, placement)) engine.change_disk(stored.uuid, placement);
    if (served->rules != rules_of(disk)) engine.set_rules(stored.uuid, rules_of(disk));
    if (stored.size > served->size) engine.grow_disk(stored.uuid);
  }
}

void place_snapshots(const config::Config& config, const store::Label& label,
                     const engine::Statistics& before, engine::Engine& engine) {
  const ByName served(config.disks);
  std::set<Uuid> known;
  for (const engine::DiskStatistics& snapshot : before.snapshots) known.insert(snapshot.uuid);
  for (const store::SnapshotRecord& snapshot : label.snapshots) {
    if (known.contains(snapshot.uuid) || !served.contains(label.find(snapshot.disk)->name)) continue;
    engine.add_disk(snapshot.uuid, {.is_snapshot = true}, {.read_only = true});
  }
  engine.set_snapshot_weight(config.snapshots.weight);
}

// By now they hold only each other. Moving them all to the top empties them.
void drop_groups(const config::Config& config, const engine::Statistics& before, engine::Engine& engine) {
  const ByName kept(config.groups);
  std::vector<std::string> dropped;
  for (const engine::NodeStatistics& group : before.groups) {
    if (!kept.contains(group.name)) dropped.push_back(group.name);
  }
  for (const std::string& group : dropped) engine.change_group(group, {});
  for (const std::string& group : dropped) engine.remove_group(group);
}

// A change that is stored must reach the engine, however long the device hangs.
engine::Statistics await_statistics(engine::Engine& engine) {
  for (;;) {
    try {
      return engine.statistics();
    } catch (const Unresponsive& error) {
      log::debug("a change waits: {}", error.what());
    }
  }
}

}  // namespace

engine::AccessRules rules_of(const config::DiskSettings& disk) {
  return {.read_only = disk.access.read_only,
          .others_read = disk.access.shared >= config::Sharing::read,
          .others_write = disk.access.shared == config::Sharing::write};
}

engine::Placement placement_of(const config::DiskSettings& disk, bool without_limits) {
  if (!without_limits) return {disk.group, disk.weight, disk.sla};
  return {disk.group, disk.weight, {.reserve = disk.sla.reserve, .urgent = disk.sla.urgent}};
}

void reconcile(const config::Config& config, const store::Label& label, const std::set<std::string>& lifted,
               engine::Engine& engine) {
  const engine::Statistics before = await_statistics(engine);
  place_groups(config, before, engine);
  place_disks(config, label, lifted, before, engine);
  place_snapshots(config, label, before, engine);
  drop_groups(config, before, engine);
}

}  // namespace fairdisk::daemon
