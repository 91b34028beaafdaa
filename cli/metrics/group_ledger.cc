#include "cli/metrics/group_ledger.h"

#include <utility>

namespace fairdisk::cli {

void GroupLedger::settle(engine::Snapshot& snapshot) {
  auto earlier_groups = std::exchange(groups_, {});
  for (engine::NodeStatistics& group : snapshot.groups) group.total = earlier_groups[group.name];

  auto earlier_disks = std::exchange(disks_, {});
  for (const engine::DiskStatistics& disk : snapshot.disks) {
    if (disk.total.empty()) continue;
    engine::Counters gained = disk.total;
    if (const auto earlier = earlier_disks.extract(disk.serial)) gained -= earlier.mapped();
    for (auto* group = snapshot.parent_of(disk); group != nullptr; group = snapshot.parent_of(*group)) {
      group->total += gained;
    }
    disks_.emplace(disk.serial, disk.total);
  }

  for (const engine::NodeStatistics& group : snapshot.groups) groups_.emplace(group.name, group.total);
}

}  // namespace fairdisk::cli
