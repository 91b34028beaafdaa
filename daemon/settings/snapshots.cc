#include "daemon/settings/snapshots.h"

#include <fmt/core.h>

#include "core/config/values.h"
#include "core/config/wording.h"
#include "daemon/settings/live_settings.h"

namespace fairdisk::daemon {

const store::SnapshotRecord& snapshot_named(const store::Label& label, const std::string& name) {
  const config::SnapshotName parts = config::parse_snapshot_name(name);
  const store::DiskRecord* disk = label.find(parts.disk);
  const store::SnapshotRecord* found =
      disk == nullptr ? nullptr : label.find_snapshot(disk->uuid, parts.snapshot);
  if (found != nullptr) return *found;
  throw NotFound(fmt::format("there is no snapshot {}; see `fairdisk snapshot list`", config::quote(name)));
}

std::vector<store::SnapshotSpec> specs_for(const store::Label& label, const SnapshotRequest& request,
                                           std::int64_t time) {
  if (request.names.empty()) throw UsageError("name a snapshot, such as db@monday");
  if (request.space && request.borrow)
    throw UsageError("a snapshot that borrows has no space of its own; leave one out");
  std::vector<store::SnapshotSpec> specs;
  for (const std::string& name : request.names) {
    const config::SnapshotName parts = config::parse_snapshot_name(name);
    const store::DiskRecord* disk = label.find(parts.disk);
    if (disk == nullptr) throw no_such_disk(parts.disk);
    if (std::ranges::count(request.names, name) > 1)
      throw UsageError(config::quote(name) + " is given twice; leave one out");
    specs.push_back({disk->uuid, parts.snapshot, time, request.space, request.borrow});
    copy_notes_of_contents(disk->settings, specs.back().settings);
    put_notes(specs.back().settings, request.notes);
  }
  return specs;
}

void check_request(store::Label label, const SnapshotRequest& request) {
  store::Change change{.snapshots = specs_for(label, request, 0)};
  for (store::SnapshotSpec& spec : change.snapshots) spec.borrows = true;
  store::apply_change(label, change, {});
}

std::map<std::string, ServedDisk> served_snapshots(const std::map<std::string, ServedDisk>& disks,
                                                   const store::Label& label) {
  std::map<Uuid, const config::DiskSettings*> by_uuid;
  for (const auto& [name, disk] : disks) by_uuid.emplace(disk.uuid, &disk.settings);
  std::map<std::string, ServedDisk> served;
  for (const store::SnapshotRecord& snapshot : label.snapshots) {
    const auto found = by_uuid.find(snapshot.disk);
    if (found == by_uuid.end()) continue;
    const config::DiskSettings& disk = *found->second;
    const std::string name = disk.name + '@' + snapshot.name;
    const config::Access access{
        .owner = disk.access.owner, .group = disk.access.group, .mode = disk.access.mode, .read_only = true};
    served.emplace(name, ServedDisk{.uuid = snapshot.uuid,
                                    .settings = {.name = name, .size = snapshot.size, .access = access},
                                    .snapshot_of = disk.name});
  }
  return served;
}

}  // namespace fairdisk::daemon
