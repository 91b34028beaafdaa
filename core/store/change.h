// What a commit does to a label. Nothing here does IO.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/store/layout.h"
#include "core/store/map_space.h"

namespace fairdisk::store {

inline constexpr std::size_t kMostSnapshots = 1024;  // of one disk

struct SnapshotSpec {
  Uuid disk;
  std::string name;
  std::int64_t time = 0;
  std::optional<std::uint64_t> space;  // as in SnapshotRecord, like the next two
  bool borrows = false;
  Attributes settings;
};

struct SnapshotEdit {
  Uuid snapshot;
  std::string name;
  Attributes settings;
};

// Whatever is not mentioned stays.
struct Change {
  std::vector<DiskSpec> disks;
  std::optional<GroupAttributes> groups;
  std::optional<Attributes> profile;
  std::vector<Uuid> removed;            // disks; their space is not used again in this commit
  std::map<Uuid, std::string> renamed;  // before `disks` are looked for by name
  std::uint64_t size = 0;  // if set, the pool first grows to it, which a failure of the rest does not undo

  std::vector<SnapshotSpec> snapshots;
  std::vector<Uuid> removed_snapshots;
  std::optional<Uuid> reverted;        // the snapshot that its disk goes back to
  std::optional<Uuid> dropped;         // a snapshot
  std::optional<SnapshotEdit> edited;  // after the removals
};

// What an engine has to stop while a change is made.
struct ChangeScope {
  std::set<Uuid> paused;  // disks, of which nothing may be under way or undurable
  std::set<Uuid> unused;  // of those, the ones that must have no client
  std::set<Uuid> held;    // maps, which must give their usage, and keep their records as they are
  std::set<Uuid> closed;  // maps that lose their last disk
};

ChangeScope scope_of(const Label& label, const Change& change);

// In the device's order.
struct Gains {
  Extents linear;  // has to read as zeros
  Extents mapped;  // is not read before it is written
};

// Throws UsageError, or DiskSizeError if there is not the room. `label` is then half changed.
Gains apply_change(Label& label, const Change& change, const MapUsages& usages);

}  // namespace fairdisk::store
