#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <thread>

#include "core/base/process.h"
#include "core/engine/engine.h"
#include "core/engine/threads/threads.h"
#include "daemon/freezer/cgroups.h"
#include "daemon/settings/disk_observer.h"

namespace fairdisk::daemon {

// Pauses the tenants of urgent disks that are deep in debt, by freezing their cgroups in short spells. It has
// a thread of its own, because a write to a cgroup can block.
class Freezer final : public DiskObserver {
 public:
  Freezer(engine::Engine& engine, std::filesystem::path records);
  Freezer(const Freezer&) = delete;
  Freezer& operator=(const Freezer&) = delete;
  ~Freezer() override;  // thaws

  void disk_served(const ServedDisk& disk) override;
  void disk_gone(const ServedDisk& disk) override;

 private:
  using Disks = std::set<Uuid>;
  using Cgroups = std::map<std::filesystem::path, Disks>;

  struct Tenant {
    Disks disks;
    std::shared_ptr<std::atomic<int>> wishes =
        std::make_shared<std::atomic<int>>();  // disks that want a pause
    std::optional<bool> usable;                // unknown at first
    std::optional<Freeze> freeze;
    control::Instant until;  // of this spell, frozen or thawed, or of the wait for an unusable cgroup
  };

  void run();
  void follow(const Cgroups& wanted, const std::set<std::filesystem::path>& announced);
  control::Instant tend(const std::filesystem::path& cgroup, Tenant& tenant);  // returns when to do so again
  void set_usable(Tenant& tenant, bool usable);
  void start_watchdog();

  engine::Engine& engine_;
  const std::filesystem::path records_;
  const std::shared_ptr<engine::Doorbell> doorbell_ =
      std::make_shared<engine::Doorbell>();  // the engine outlives us

  std::mutex mutex_;  // for these two
  std::map<Uuid, std::filesystem::path> cgroups_;
  std::set<std::filesystem::path> announced_;  // since the thread last looked
  bool stopping_ = false;

  // The thread's.
  Pipe lifeline_;  // closes when the daemon dies, which the watchdog waits for
  std::optional<Process> watchdog_;
  std::map<std::filesystem::path, Tenant> tenants_;

  std::thread thread_;
};

}  // namespace fairdisk::daemon
