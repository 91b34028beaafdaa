#include "daemon/exports/snapshot_taker.h"

#include <list>
#include <set>
#include <thread>

#include "attach/records.h"
#include "core/config/values.h"
#include "volume/freeze.h"

namespace fairdisk::daemon {
namespace {

// A client tries again at once while space is being reclaimed, and each try freezes.
constexpr std::chrono::seconds kLongestWaitForSpace{10};
constexpr std::chrono::milliseconds kLookForSpace{50};

}  // namespace

SnapshotTaker::SnapshotTaker(Manager& manager)
    : manager_(manager), run_dir_(manager.state()->config.run_dir) {
  std::error_code none;
  for (const std::filesystem::path& record :
       std::filesystem::directory_iterator(run_dir_.frozen_mounts(), none)) {
    strands_.post(record.filename(), [this, record, held = lock(record.filename())] {
      volume::thaw_leftover(record, interruption_.get_token());
    });
  }
}

void SnapshotTaker::post(const SnapshotRequest& request, std::function<void()> task) {
  check_request(manager_.state()->label, request);
  strands_.post(config::parse_snapshot_name(std::ranges::min(request.names)).disk, std::move(task));
}

void SnapshotTaker::take(const SnapshotRequest& request) try {
  freeze_and_take(request);
} catch (const Busy&) {
  const auto end = std::chrono::steady_clock::now() + kLongestWaitForSpace;
  while (!interruption_.stop_requested() && std::chrono::steady_clock::now() < end &&
         manager_.is_reclaiming()) {
    std::this_thread::sleep_for(kLookForSpace);
  }
  throw;
}

void SnapshotTaker::freeze_and_take(const SnapshotRequest& request) {
  std::set<std::string> disks;
  for (const std::string& name : request.names) disks.insert(config::parse_snapshot_name(name).disk);
  std::vector<std::shared_ptr<void>> locks;
  std::ranges::transform(disks, std::back_inserter(locks), std::bind_front(&SnapshotTaker::lock, this));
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

std::shared_ptr<void> SnapshotTaker::lock(const std::string& disk) {
  std::unique_lock held(mutex_);
  if (!unlocked_.wait(held, interruption_.get_token(), [&] { return !locked_.contains(disk); })) {
    throw Error("the daemon is stopping");
  }
  locked_.insert(disk);
  return {nullptr, [this, disk](void*) {
            const std::lock_guard unlocking(mutex_);
            locked_.erase(disk);
            unlocked_.notify_all();
          }};
}

bool SnapshotTaker::stop(std::chrono::milliseconds timeout) {
  interruption_.request_stop();
  return strands_.stop(timeout);
}

}  // namespace fairdisk::daemon
