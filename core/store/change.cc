#include "core/store/change.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/by_name.h"

namespace fairdisk::store {
namespace {

const SnapshotRecord& stored_snapshot(const Label& label, const Uuid& uuid) {
  const SnapshotRecord* snapshot = label.find_snapshot(uuid);
  if (snapshot == nullptr) throw NotFound(fmt::format("the pool has no snapshot {}", uuid.text()));
  return *snapshot;
}

// A plain disk's extents become the base of a new map.
void give_map(Label& label, DiskRecord& disk) {
  label.maps.push_back({.uuid = Uuid::random(),
                        .base = std::exchange(disk.extents, {}),
                        .unscrubbed = std::exchange(disk.unscrubbed, false)});
  disk.map = label.maps.back().uuid;
  disk.view = View::first();
}

void check_name_is_free(const Label& label, const DiskRecord& disk, const std::string& name) {
  if (label.find_snapshot(disk.uuid, name) == nullptr) return;
  throw UsageError(
      fmt::format("there is a snapshot \"{}@{}\" already; choose another name", disk.name, name));
}

void edit_snapshot(Label& label, const SnapshotEdit& edit) {
  check_name_is_free(label, *label.find(stored_snapshot(label, edit.snapshot).disk), edit.name);
  SnapshotRecord& snapshot = *label.find_snapshot(edit.snapshot);
  snapshot.name = edit.name;
  snapshot.settings = edit.settings;
}

void take_snapshot(Label& label, const SnapshotSpec& spec) {
  DiskRecord* disk = label.find(spec.disk);
  if (disk == nullptr) throw NotFound(fmt::format("the pool has no disk {}", spec.disk.text()));
  check_name_is_free(label, *disk, spec.name);
  if (std::cmp_greater_equal(std::ranges::count(label.snapshots, spec.disk, &SnapshotRecord::disk),
                             kMostSnapshots)) {
    throw UsageError(fmt::format("disk \"{}\" has {} snapshots, which is the limit; remove some", disk->name,
                                 kMostSnapshots));
  }
  if (!disk->map) give_map(label, *disk);
  const bool limited = spec.space && *spec.space < disk->size;
  label.snapshots.push_back({.uuid = Uuid::random(),
                             .disk = spec.disk,
                             .name = spec.name,
                             .size = disk->size,
                             .time = spec.time,
                             .view = disk->view,
                             .space = limited ? spec.space : std::nullopt,
                             .borrows = spec.borrows,
                             .settings = spec.settings});
  disk->view = disk->view.next_epoch();
}

void remove_disk(Label& label, const Uuid& uuid) {
  const DiskRecord* disk = label.find(uuid);
  if (disk == nullptr) return;
  std::erase_if(label.snapshots,
                [&](const SnapshotRecord& each) { return each.disk == uuid && each.dropped; });
  if (const auto kept = std::ranges::find(label.snapshots, uuid, &SnapshotRecord::disk);
      kept != label.snapshots.end()) {
    throw UsageError(fmt::format("disk \"{0}\" has snapshots, such as {0}@{1}; remove them first", disk->name,
                                 kept->name));
  }
  add_freed(label, disk->extents);
  const std::optional<Uuid> map = disk->map;
  std::erase_if(label.disks, [&](const DiskRecord& each) { return each.uuid == uuid; });
  if (!map || std::ranges::count(label.disks, map, &DiskRecord::map) > 0) return;
  add_freed(label, label.find_map(*map)->all_extents());
  std::erase_if(label.maps, [&](const MapRecord& each) { return each.uuid == map; });
}

// What a change asks of a map's space.
struct Demand {
  std::string disk;
  std::string subject;                 // for a refusal
  std::optional<std::uint64_t> limit;  // it adds no more to what the map owes
};

class Changer {
 public:
  Changer(Label& label, const Change& change) : label_(label), change_(change) {}

  Gains run(const MapUsages& usages) && {
    for (const auto& [uuid, name] : change_.renamed) label_.find(uuid)->name = name;
    Gains gains{.linear = place()};
    for (const Uuid& uuid : change_.removed_snapshots) {
      stored_snapshot(label_, uuid);
      std::erase_if(label_.snapshots, [&](const SnapshotRecord& each) { return each.uuid == uuid; });
    }
    if (change_.dropped) drop_snapshot(label_, *change_.dropped);
    if (change_.edited) edit_snapshot(label_, *change_.edited);
    if (change_.reverted) revert(stored_snapshot(label_, *change_.reverted));
    for (const SnapshotSpec& spec : change_.snapshots) take(spec);

    for (const auto& [map, demand] : demands_) append(gains.mapped, reserve(map, demand, usages));
    gains.mapped = in_order(gains.mapped);
    for (const Uuid& uuid : change_.removed) remove_disk(label_, uuid);
    if (change_.groups) label_.groups = *change_.groups;
    if (change_.profile) label_.profile = *change_.profile;
    return gains;
  }

 private:
  // Even a thin clone may have to be provided for: it can keep a reserved disk's blocks shared for good.
  Extents place() {
    std::map<Uuid, std::uint64_t> sizes;
    for (const DiskRecord& disk : label_.disks) sizes.emplace(disk.uuid, disk.size);
    Extents gained = place_disks(label_, change_.disks);
    for (const DiskRecord& disk : label_.disks) {
      const bool is_clone = !sizes.contains(disk.uuid) && disk.view.ranges.size() > 1;
      if (disk.map && (is_clone || (!disk.thin && sizes[disk.uuid] != disk.size))) {
        demand(disk, fmt::format("{}disk \"{}\"", disk.thin ? "keeping its snapshot's blocks for " : "",
                                 disk.name));
      }
    }
    return gained;
  }

  void revert(const SnapshotRecord& snapshot) {
    DiskRecord& disk = *label_.find(snapshot.disk);
    disk.view = start_branch(label_, snapshot);
    demand(disk, fmt::format("reverting disk \"{}\"", disk.name));
  }

  void take(const SnapshotSpec& spec) {
    take_snapshot(label_, spec);
    const DiskRecord& disk = *label_.find(spec.disk);
    const SnapshotRecord& taken = label_.snapshots.back();
    if (disk.thin || taken.borrows) return;
    demand(disk, fmt::format("snapshot {}@{}", disk.name, taken.name),
           taken.space ? std::optional(blocks_for(*taken.space)) : std::nullopt);
  }

  void demand(const DiskRecord& disk, std::string subject, std::optional<std::uint64_t> limit = {}) {
    const auto [entry, is_first] =
        demands_.try_emplace(*disk.map, Demand{disk.name, std::move(subject), limit});
    std::optional<std::uint64_t>& sum = entry->second.limit;
    if (!is_first) sum = sum && limit ? std::optional(*sum + *limit) : std::nullopt;
  }

  Extents reserve(const Uuid& uuid, const Demand& demand, const MapUsages& usages) {
    MapRecord& map = *label_.find_map(uuid);
    const std::uint64_t capacity = granules_in(map.data) * kRegionBlocks;
    const auto known = usages.find(uuid);
    const MapUsage usage =
        known != usages.end() ? known->second : MapUsage{{capacity, map.checkpoint.totals.holes}};
    Members members = members_of(label_, uuid);
    carry_usage(usage.members, members);
    std::uint64_t blocks = usage.totals.used +
                           promised_blocks(members, granules_in(map.base) * kRegionBlocks, usage.totals.used);
    if (demand.limit) blocks = std::min(blocks, capacity + *demand.limit);
    if (blocks <= capacity) return {};

    const MapSize size = size_for(map, members, blocks, usage.totals.holes);
    const std::uint64_t needed = granules_short_of(map, size) * kGranule;
    if (needed <= label_.free_bytes()) return provide(label_, map, size);
    throw DiskSizeError(
        demand.disk,
        fmt::format(
            "{} needs {}MiB, so that no write to a reserved disk can fail, and the pool has {}MiB free; {}",
            demand.subject, needed / kMiB, label_.free_bytes() / kMiB,
            change_.snapshots.empty()
                ? "remove snapshots or disks, or make the device larger"
                : "free some, or give a smaller --space, past which the snapshot is dropped"),
        true);
  }

  Label& label_;
  const Change& change_;
  std::map<Uuid, Demand> demands_;  // by map
};

std::vector<Uuid> snapshots_altered_by(const Change& change) {
  std::vector<Uuid> altered = change.removed_snapshots;
  if (change.dropped) altered.push_back(*change.dropped);
  if (change.edited) altered.push_back(change.edited->snapshot);
  return altered;
}

}  // namespace

ChangeScope scope_of(const Label& label, const Change& change) {
  ChangeScope scope;
  if (label.maps.empty() && change.snapshots.empty()) return scope;
  const auto hold_map_of = [&](const Uuid& uuid) {
    if (const DiskRecord* disk = label.find(uuid); disk != nullptr && disk->map)
      scope.held.insert(*disk->map);
  };
  const ByName stored(label.disks);
  for (const DiskSpec& spec : change.disks) {
    const DiskRecord* disk = stored.find(spec.name);
    if (disk != nullptr && disk->size != spec.size) hold_map_of(disk->uuid);
    const SnapshotRecord* source = disk == nullptr && spec.from ? label.find_snapshot(*spec.from) : nullptr;
    if (source != nullptr) hold_map_of(source->disk);
  }
  for (const auto& [uuid, name] : change.renamed) hold_map_of(uuid);
  for (const Uuid& uuid : snapshots_altered_by(change)) hold_map_of(stored_snapshot(label, uuid).disk);
  if (change.reverted) scope.paused = scope.unused = {stored_snapshot(label, *change.reverted).disk};
  for (const SnapshotSpec& spec : change.snapshots) scope.paused.insert(spec.disk);
  for (const Uuid& uuid : scope.paused) hold_map_of(uuid);
  for (const Uuid& uuid : change.removed) hold_map_of(uuid);

  scope.closed = scope.held;
  for (const DiskRecord& disk : label.disks) {
    if (disk.map && std::ranges::count(change.removed, disk.uuid) == 0) scope.closed.erase(*disk.map);
  }
  return scope;
}

Gains apply_change(Label& label, const Change& change, const MapUsages& usages) {
  return Changer(label, change).run(usages);
}

}  // namespace fairdisk::store
