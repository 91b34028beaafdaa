#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "cli/disk_observer.h"
#include "core/admin/loop.h"

namespace fairdisk::cli {

// The parts of the daemon that follow the disks, each called on its own thread. They hear of a new disk in
// the order in which they were added, and of a disk that goes in the opposite order. For the management
// thread.
class Observers {
 public:
  enum class Thread : std::uint8_t { management, loop };

  explicit Observers(admin::Loop& loop) : loop_(loop) {}

  void add(DiskObserver& part, Thread thread) { observers_.push_back({&part, thread}); }

  // Throws the first objection to a change.
  void ask_leave(const std::vector<const config::DiskSettings*>& wanted, const std::vector<ServedDisk>& going);

  // Tells them all, and then throws if any could not follow.
  void announce(const std::vector<const ServedDisk*>& served, const std::vector<ServedDisk>& gone);

 private:
  struct Observer {
    DiskObserver* part;
    Thread thread;
  };

  void tell(const Observer& observer, const std::function<void(DiskObserver&)>& news);

  admin::Loop& loop_;
  std::vector<Observer> observers_;
};

}  // namespace fairdisk::cli
