// A map's place in the label: its members, and the space that it owns. Nothing here does IO.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "core/store/label.h"
#include "core/store/map/members.h"

namespace fairdisk::store {

using MapUsages = std::map<Uuid, MapUsage>;

Members members_of(const Label& label, const Uuid& map);  // its disks, and then its snapshots from the oldest

// The view of a disk that goes on from a snapshot. Throws UsageError if that has been dropped.
View start_branch(Label& label, const SnapshotRecord& snapshot);

void drop_snapshot(Label& label, const Uuid& snapshot);  // if it is there

// In granules.
struct MapSize {
  std::uint64_t data = 0;
  std::uint64_t pages = 0;
  std::uint64_t log = 0;
};

// No less than the map has.
MapSize size_for(const MapRecord& map, std::span<const Member> members, std::uint64_t blocks,
                 std::uint64_t holes);
std::uint64_t granules_short_of(const MapRecord& map, const MapSize& size);

// Returns what it has gained. The pool must have that free, apart from `avoided`.
Extents provide(Label& label, MapRecord& map, const MapSize& size, std::span<const Extent> avoided = {});

// What the engine changes by itself.
struct MapChange {
  struct Extension {
    std::uint64_t least = 0;  // blocks of data space in all; with less free than that takes, nothing is done
    std::uint64_t most = 0;
    std::uint64_t holes = 0;
  };
  struct Release {
    Extents data;                      // in the device's order
    std::uint64_t pages = 0;           // granules to keep; with none, all goes but the base
    std::uint64_t log_end = 0;         // a later log goes on from there
    std::uint64_t unwritten_from = 0;  // no granule of data from here on has been written since it was gained
  };

  std::optional<Checkpoint> checkpoint;
  std::optional<Extension> extension;
  std::optional<Release> release;
  std::optional<Uuid> dropped;  // a snapshot
  bool swept = false;           // no entry is left of a version that no member sees
  bool shortened = false;       // the base loses what lies beyond the largest member
  bool dissolved = false;       // it is empty and has one disk, which gets the base
};

// Returns what it has gained. What it releases is added to the label's freed space.
Extents apply_map_change(Label& label, const Uuid& uuid, const MapChange& change,
                         std::span<const Extent> avoided);

std::uint64_t largest_granules(std::span<const Member> members);

// Whether MapChange::swept would shorten a view. Without that, each revert would make one longer for good.
bool has_unused_versions(std::span<const Member> members);

}  // namespace fairdisk::store
