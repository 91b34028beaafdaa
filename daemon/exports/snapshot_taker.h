#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <set>
#include <stop_token>

#include "core/admin/strands.h"
#include "daemon/settings/manager.h"

namespace fairdisk::daemon {

// Takes snapshots with the file systems on their disks frozen. A freeze waits for its disk's own IO, so this
// has strands of its own.
class SnapshotTaker {
 public:
  // Thaws what an earlier daemon has left frozen.
  explicit SnapshotTaker(Manager& manager);
  ~SnapshotTaker() { interruption_.request_stop(); }

  // Runs `task` on the strand for that request, where it may call take().
  void post(const SnapshotRequest& request, std::function<void()> task);
  void take(const SnapshotRequest& request);

  // Only the holder may freeze or thaw that disk's file system. Take several in the order of their names.
  std::shared_ptr<void> lock(const std::string& disk);

  [[nodiscard]] bool stop(std::chrono::milliseconds timeout);

 private:
  void freeze_and_take(const SnapshotRequest& request);

  Manager& manager_;
  config::RunDir run_dir_;
  std::stop_source interruption_;
  std::mutex mutex_;
  std::condition_variable_any unlocked_;
  std::set<std::string> locked_;
  admin::Strands strands_;
};

}  // namespace fairdisk::daemon
