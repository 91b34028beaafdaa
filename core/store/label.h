#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/uuid.h"
#include "core/store/extents.h"

// The label is all of a pool's metadata but the zero map. docs/pool-format.md describes its bytes.
// Nothing here does IO.
namespace fairdisk::store {

inline constexpr std::uint32_t kFormatVersion = 1;
inline constexpr std::uint64_t kLabelSlot = 2 * kMiB;  // the room for each of the two copies
inline constexpr std::uint64_t kLabelHeaderSize = 64;
inline constexpr std::uint64_t kDiskSizeUnit = 512;  // block devices count in these

// Hosts look for signatures up to 4 MiB from a device's start and 1.5 MiB from its end, so no extent
// lies there. The head holds the labels.
inline constexpr std::uint64_t kHeadGranules = 6;
inline constexpr std::uint64_t kTailGranules = 2;

// 4 PiB. Sums of sizes stay far from overflow, and the zero map fits in memory.
inline constexpr std::uint64_t kMaxGranules = std::uint64_t{1} << 32;

// The granules that the zero map takes in a pool of this many, at one bit each.
constexpr std::uint64_t zero_map_granules(std::uint64_t pool_granules) {
  return granules_for(round_up(pool_granules, 8) / 8);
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

  friend bool operator==(const DiskRecord&, const DiskRecord&) = default;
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

  const DiskRecord* find(std::string_view name) const;
  const DiskRecord* find(const Uuid& disk) const;
  DiskRecord* find(const Uuid& disk);
  Extents used() const;  // by disks and by the pool itself, in the device's order

  std::uint64_t capacity() const;  // the bytes that disks can have in all
  std::uint64_t free_bytes() const;

  friend bool operator==(const Label&, const Label&) = default;
};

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
