#pragma once

#include <map>
#include <optional>
#include <vector>

#include "core/engine/issue/connection_table.h"
#include "core/engine/issue/spin_policy.h"
#include "core/engine/map/map_table.h"
#include "core/engine/scheduler/link.h"
#include "core/engine/scrub/eraser.h"
#include "core/store/label.h"

namespace fairdisk::engine {

// A disk or a snapshot of the pool's, as it is before it is served.
struct LoadedDisk {
  Disk disk;
  std::optional<Uuid> map;
};

LoadedDisk load_disk(store::Pool& pool, const Uuid& uuid);

// All that one issue thread owns: some of the disks, with their connections. Made, run and destroyed on that
// thread; the other methods are for calls that come through the runtime.
class IssueLoop : private CompletionHandler {
 public:
  IssueLoop(Runtime& runtime, store::Pool& pool, FaultCounts& faults, Link& link, BackgroundNodes background);

  // Serves until it is told to stop, then winds down. Returns the errno of the last flush, or 0.
  int run();

  // The two halves of that, with a wait on the ring between them. The last turn has a result.
  std::optional<control::Duration> time_to_sleep();
  std::optional<int> turn();

  // These are for disks that have been added, and not removed.
  void add_disk(LoadedDisk loaded, const AccessRules& rules);
  void grow_disk(const store::DiskRecord& stored, const std::vector<bool>& unscrubbed);
  void check_unused(const Uuid& uuid);
  bool try_remove_disk(const Uuid& uuid);  // false while it has IO; its scrubbing is then suspended
  void keep_disk(const Uuid& uuid);
  void attach(const Uuid& uuid, const Admission& admission, const SourceMaker& make);
  void fence(const Uuid& uuid);
  Lease& lease(const Uuid& uuid);  // without those who have gone
  void list_leases(std::map<Uuid, LeaseState>& held) const;

  Eraser& eraser() { return eraser_; }

  // These are for core/engine/pool_change.h.
  MapTable& maps() { return maps_; }
  bool serves(const Uuid& uuid) const { return disks_.contains(uuid); }
  std::size_t load() const { return disks_.size() + maps_.size(); }
  void open_map(WithUnscrubbed<store::OpenMap> opened);
  bool try_to_hold(const store::ChangeScope& scope, store::MapUsages& usages);  // Busy for a disk in use
  void release();

  // Adds what it knows of its disks to their entries, which are in the order of their UUIDs.
  void describe(Statistics& stats);
  control::Instant now() const { return runtime_.now(); }

 private:
  void wait(std::optional<control::Duration> timeout);
  std::optional<int> wind_down();
  void completed(int result) override { last_flush_error_ = -result; }

  Runtime& runtime_;
  store::Ring& ring_ = runtime_.ring();
  Link& link_;
  bool serving_ = true;
  bool last_flush_sent_ = false;
  std::optional<int> last_flush_error_;
  SpinPolicy spin_;

  std::map<Uuid, Disk> disks_;
  ordering::ThreadFlushQueue flushes_;
  DeviceQueue device_;
  Scrubber scrubber_;
  Eraser eraser_;
  MapTable maps_;
  JobContext context_;
  ConnectionTable connections_;
};

}  // namespace fairdisk::engine
