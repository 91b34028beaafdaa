#include "cli/metrics/group_ledger.h"

#include <utility>

namespace fairdisk::cli {

void GroupLedger::settle(engine::Statistics& stats) {
  auto earlier_groups = std::exchange(groups_, {});
  for (engine::NodeStatistics& group : stats.groups) group.total = earlier_groups[group.name];

  auto earlier_disks = std::exchange(disks_, {});
  for (const engine::DiskStatistics& disk : stats.disks) {
    if (disk.total.empty()) continue;
    engine::Counters gained = disk.total;
    if (const auto earlier = earlier_disks.extract(disk.serial)) gained -= earlier.mapped();
    for (auto* group = stats.parent_of(disk); group != nullptr; group = stats.parent_of(*group)) {
      group->total += gained;
    }
    disks_.emplace(disk.serial, disk.total);
  }

  for (const engine::NodeStatistics& group : stats.groups) groups_.emplace(group.name, group.total);
}

}  // namespace fairdisk::cli
