#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/uuid.h"
#include "core/store/extents.h"
#include "core/store/map/batch.h"
#include "core/store/map/tree.h"
#include "core/store/map/view.h"

// The label is all of a pool's metadata but the zero map, and the pages and logs of block maps.
// docs/pool-format.md describes its bytes. Nothing here does IO.
namespace fairdisk::store {

inline constexpr std::uint32_t kFormatVersion = 2;  // version 1 has no maps, and no checksums in its zero map
inline constexpr std::uint64_t kLabelSlot = 2 * kMiB;  // the room for each of the two copies
inline constexpr std::uint64_t kLabelHeaderSize = 64;
inline constexpr std::uint64_t kDiskSizeUnit = 512;  // block devices count in these

// Hosts look for signatures up to 4 MiB from a device's start and 1.5 MiB from its end, so no extent
// lies there. The head holds the labels.
inline constexpr std::uint64_t kHeadGranules = 6;
inline constexpr std::uint64_t kTailGranules = 2;

// 4 PiB. Sums of sizes stay far from overflow, and the zero map fits in memory.
inline constexpr std::uint64_t kMaxGranules = std::uint64_t{1} << 32;

// The zero map has a bit for each granule. From version 2, each of its sectors ends in a checksum.
inline constexpr std::uint64_t kZeroMapSector = 512;
constexpr std::uint64_t zero_map_payload(std::uint32_t version) {
  return kZeroMapSector - (version > 1 ? 4 : 0);
}
constexpr std::uint64_t zero_map_granules(std::uint64_t pool_granules, std::uint32_t version) {
  const std::uint64_t bits = 8 * zero_map_payload(version);
  return granules_for(round_up(pool_granules, bits) / bits * kZeroMapSector);
}

// The store keeps these for others, and gives them no meaning. Keys and values are UTF-8.
using Attributes = std::map<std::string, std::string>;
using GroupAttributes = std::map<std::string, Attributes>;

struct DiskRecord {
  Uuid uuid;
  std::string name;
  std::uint64_t size = 0;  // bytes
  Extents extents;
  bool unscrubbed = false;  // the zero map applies to this disk
  Attributes settings;

  // A disk that has a map has no extents of its own. One without is *plain*.
  std::optional<Uuid> map;
  View view;
  bool thin = false;

  friend bool operator==(const DiskRecord&, const DiskRecord&) = default;
};

struct SnapshotRecord {
  Uuid uuid;
  Uuid disk;
  std::string name;  // among those of its disk
  std::uint64_t size = 0;
  std::int64_t time = 0;               // in seconds since 1970
  View view;                           // in its disk's map
  std::optional<std::uint64_t> space;  // it is dropped when it holds more bytes than this
  bool borrows = false;                // it reserves nothing, and is dropped when the pool is full
  bool dropped = false;                // only this record is left
  Attributes settings;

  bool holds_borrowed_space() const { return borrows && !dropped; }
  friend bool operator==(const SnapshotRecord&, const SnapshotRecord&) = default;
};

struct Checkpoint {
  TreeRoot root;
  MapTotals totals;
  std::uint64_t log_start = 0;  // the position of the first batch that is not in the tree

  friend bool operator==(const Checkpoint&, const Checkpoint&) = default;
};

// The block map of a disk, its snapshots and its clones, with all the space that they have.
struct MapRecord {
  Uuid uuid;
  Extents base;  // the extents of the plain disk that it began as; a block with no entry is there
  bool unscrubbed = false;
  std::uint64_t branches = 1;

  // It has all of these three, or none.
  Extents data;  // in the device's order
  Extents pages;
  Extents log;
  Checkpoint checkpoint;

  Extents all_extents() const;
  friend bool operator==(const MapRecord&, const MapRecord&) = default;
};

struct Label {
  Uuid uuid;
  std::uint64_t generation = 0;  // of two copies, the higher one counts
  std::uint64_t granules = 0;    // the pool's size, with head and tail
  Extents zero_map;
  Extent scratch;  // belongs to no disk, and may be overwritten at any time
  std::vector<DiskRecord> disks;
  GroupAttributes groups;
  Attributes profile;
  Extents freed;  // free, and still to be erased; in the device's order
  std::uint32_t version = kFormatVersion;
  std::vector<MapRecord> maps;
  std::vector<SnapshotRecord> snapshots;  // from the oldest

  const DiskRecord* find(std::string_view name) const;
  const DiskRecord* find(const Uuid& disk) const;
  DiskRecord* find(const Uuid& disk);
  const MapRecord* find_map(const Uuid& map) const;
  MapRecord* find_map(const Uuid& map);
  const SnapshotRecord* find_snapshot(const Uuid& disk, std::string_view name) const;
  const SnapshotRecord* find_snapshot(const Uuid& snapshot) const;
  SnapshotRecord* find_snapshot(const Uuid& snapshot);

  std::string name_of(const SnapshotRecord& snapshot) const;  // DISK@SNAP
  const std::string& name_of(const MapRecord& map) const;     // that of its first disk

  Extents used() const;  // by disks, maps and the pool itself, in the device's order

  std::uint64_t capacity() const;  // the bytes that disks can have in all
  std::uint64_t free_bytes() const;

  friend bool operator==(const Label&, const Label&) = default;
};

// Shows the extents of each plain disk and each base, with the flag that says whether the zero map applies.
template <typename AnyLabel, typename Visit>
void for_each_linear(AnyLabel& label, Visit visit) {
  for (auto& disk : label.disks) visit(disk.extents, disk.unscrubbed);
  for (auto& map : label.maps) visit(map.base, map.unscrubbed);
}

// Of a pool, or a snapshot's space: from when it is worth a warning.
constexpr bool is_nearly_full(std::uint64_t used, std::uint64_t all) { return used >= all - all / 5; }

void add_freed(Label& label, const Extents& extents);

// One copy of the label, as found.
struct LabelCopy {
  enum class State { kAbsent, kDamaged, kNewer, kValid };

  State state = State::kAbsent;
  std::string problem;        // if damaged or newer
  Label label;                // if valid
  std::uint32_t version = 0;  // of the format, if valid or newer

  friend bool operator==(const LabelCopy&, const LabelCopy&) = default;
};

// Throws UsageError if the label outgrows its slot, or would not decode.
std::vector<std::byte> encode_label(const Label& label);

// Takes any bytes at all. In a valid label, extents are in range, apart, and match the disks' sizes.
LabelCopy decode_label(std::span<const std::byte> bytes);

// How many bytes of a slot decode_label needs, given at least the header. At most kLabelSlot.
std::uint64_t encoded_size(std::span<const std::byte> header);

}  // namespace fairdisk::store
