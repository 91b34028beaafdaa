#pragma once

#include <map>
#include <string>

#include "core/control/dispatcher.h"
#include "core/engine/disk.h"
#include "core/engine/statistics.h"

namespace fairdisk::engine {

// The groups and disks that are served, kept in step with the dispatcher's tree. It checks what the
// dispatcher takes on trust: a change that throws UsageError has changed nothing.
class Catalog {
 public:
  explicit Catalog(control::Dispatcher& dispatcher) : dispatcher_(dispatcher) {}

  void add_group(const std::string& name, const Placement& placement);
  void change_group(const std::string& name, const Placement& placement);
  void remove_group(const std::string& name);

  Disk& add_disk(Disk disk);
  void change_disk(const Uuid& uuid, const Placement& placement);
  void remove_disk(Disk& disk);  // nothing refers to it any more

  void set_pauser(const Uuid& uuid, Pauser pauser);
  void tell_pausers();

  Disk& disk(const Uuid& uuid);
  Disks& disks() { return disks_; }
  std::size_t group_count() const { return groups_.size(); }

  // Fills in what is known of each node by itself. The snapshot's vectors are new and of the right sizes.
  void describe(Snapshot& snapshot, control::Instant now);

 private:
  struct Group {
    control::NodeId node;
    Placement placement;
  };

  struct Pausing {
    Pauser pauser;
    bool told = false;
  };

  Group& group(const std::string& name);
  control::NodeId parent_for(const Placement& placement);
  void move(control::NodeId node, Placement& from, const Placement& to);
  void set_terms(control::NodeId node, control::Terms terms);
  void note_caps(Disk& disk);
  void describe(NodeStatistics& into, const std::string& name, control::NodeId node, const Placement& place,
                control::Instant now);

  control::Dispatcher& dispatcher_;
  std::map<std::string, Group> groups_;
  Disks disks_;
  std::map<control::NodeId, Pausing> pausers_;
};

// Finishes a described snapshot, on any thread: sorts the disks, and adds each to the groups above it.
void sum_up(Snapshot& snapshot);

}  // namespace fairdisk::engine
