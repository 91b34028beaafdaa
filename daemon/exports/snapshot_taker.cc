#include "daemon/exports/snapshot_taker.h"

#include <list>
#include <set>

#include "attach/records.h"
#include "core/config/values.h"
#include "volume/freeze.h"

namespace fairdisk::daemon {

SnapshotTaker::SnapshotTaker(Manager& manager)
    : manager_(manager), run_dir_(manager.state()->config.run_dir) {
  std::error_code none;
  for (const std::filesystem::path& record :
       std::filesystem::directory_iterator(run_dir_.frozen_mounts(), none)) {
    strands_.post(record.filename(),
                  [this, record] { volume::thaw_leftover(record, interruption_.get_token()); });
  }
}

void SnapshotTaker::post(const SnapshotRequest& request, std::function<void()> task) {
  specs_for(manager_.state()->label, request, 0);
  strands_.post(config::parse_snapshot_name(std::ranges::min(request.names)).disk, std::move(task));
}

void SnapshotTaker::take(const SnapshotRequest& request) {
  std::set<std::string> disks;
  for (const std::string& name : request.names) disks.insert(config::parse_snapshot_name(name).disk);
  std::list<volume::Freeze> frozen;
  for (const std::string& name : disks) {
    const std::optional<ServedDisk> disk = manager_.find(name);
    if (const auto device =
            disk ? attach::Records(run_dir_.attached()).device_of(name, disk->uuid) : std::nullopt) {
      frozen.emplace_back(device->path(), run_dir_.frozen_mounts() / name, interruption_.get_token());
    }
  }
  manager_.call([&manager = manager_, request] { manager.take_snapshots(request); });
}

bool SnapshotTaker::stop(std::chrono::milliseconds timeout) {
  interruption_.request_stop();
  return strands_.stop(timeout);
}

}  // namespace fairdisk::daemon
