#pragma once

#include <atomic>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/control/dispatcher.h"
#include "core/engine/engine.h"
#include "core/engine/issue/disk.h"
#include "core/engine/meter.h"
#include "core/engine/scheduler/link.h"

namespace fairdisk::engine {

// The groups and disks that are served, kept in step with the dispatcher's tree. It checks what the
// dispatcher takes on trust: a change that throws UsageError has changed nothing.
class Registry {
 public:
  struct Entry {
    std::string name;
    control::NodeId node = control::kRoot;
    std::uint64_t serial = 0;
    Placement placement;
    std::atomic<bool> capped = false;  // read by the disk's own thread
  };

  explicit Registry(control::Dispatcher& dispatcher);

  const BackgroundNodes& background() const { return background_; }
  void set_snapshot_weight(std::uint32_t weight) { dispatcher_.set_weight(snapshots_.node, weight); }

  void add_group(const std::string& name, const Placement& placement);
  void change_group(const std::string& name, const Placement& placement);
  void remove_group(const std::string& name);

  void add_disk(Disk& disk, const Placement& placement);  // and gives it its node
  void change_disk(const Uuid& uuid, const Placement& placement);
  void remove_disk(const Uuid& uuid);  // nothing refers to it any more

  void set_freezer(const Uuid& uuid, FreezeCallback freezer);
  void tell_freezers();

  // Takes whatever holds each disk up now for what did so throughout a period that has just ended.
  void sample_throttling(control::Duration period, control::Instant now);

  std::size_t disk_count() const { return disks_.size(); }
  std::size_t group_count() const { return groups_.size(); }

  // Fills in what the controller knows, with the disks in the order of their UUIDs. The vectors
  // are new and of the right sizes.
  void describe(Statistics& stats, control::Instant now);

 private:
  struct Group {
    control::NodeId node;
    Placement placement;
    bool capped = false;      // by itself, or by a group above
    std::set<Group*> groups;  // directly within it
    std::set<Entry*> disks;
  };

  struct Pausing {
    FreezeCallback freezer;
    bool told = false;
  };

  Entry& disk(const Uuid& uuid);
  Group& group(const std::string& name);
  Group& above(const Placement& placement);
  control::NodeId parent_for(const Placement& placement);
  void move(control::NodeId node, Placement& from, const Placement& to);
  void set_sla(control::NodeId node, control::Sla sla);
  bool is_capped(const Placement& placement);
  void note_caps(Group& top);
  void describe(NodeStatistics& into, const std::string& name, control::NodeId node, const Placement& place,
                control::Instant now);

  control::Dispatcher& dispatcher_;
  Group root_{control::kRoot};
  Group snapshots_;  // their readers, and reclaiming
  BackgroundNodes background_;
  std::map<std::string, Group> groups_;
  std::map<Uuid, Entry> disks_;
  std::map<control::NodeId, Pausing> freezers_;
  std::optional<std::uint64_t> told_of_;          // the pause generation that the freezers have heard of
  std::vector<Windowed<Throttling>> throttling_;  // by NodeId, up to the last disk's
  std::uint64_t disks_added_ = 0;
};

}  // namespace fairdisk::engine
