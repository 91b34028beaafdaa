#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <vector>

#include "core/store/map/blocks.h"
#include "core/store/map/table.h"

namespace fairdisk::store {

// Which blocks are in use, in the granules of one group. A full granule takes a bit, and an empty one
// nothing.
class UsageGroup {
 public:
  static constexpr std::uint64_t kGranules = 64;

  static std::uint64_t of(std::uint64_t granule) { return kUsageGroups + granule / kGranules; }

  void load(const Table& table, std::uint64_t group);  // throws PageMiss
  std::uint64_t group() const { return group_; }
  std::uint64_t full() const;  // a bit for each granule
  BlockSet used(std::uint64_t granule) const;

  // Lists the changes for these granules of the group to be so.
  void add_changes(const std::map<std::uint64_t, BlockSet>& used_now, Items& changes) const;

 private:
  std::uint64_t group_ = 0;
  Items items_;
};

// Hands out the blocks of a map's data space, going round it. The table says which are in use. Others are
// *pinned*, in memory: those that are being written, and those that were freed by a change that may yet be
// lost.
class Allocator {
 public:
  explicit Allocator(const Table& table) : table_(table) {}

  void set_space(Extents space);  // in the device's order; lifts the fence
  const Extents& space() const { return space_; }
  std::uint64_t capacity() const { return capacity_; }  // in blocks, as is the next
  std::uint64_t pinned() const { return pinned_count_; }

  // No block is taken from a part of the space that is being emptied.
  void set_fence(Extents fence);
  const Extents& fence() const { return fence_; }
  bool is_fenced(std::uint64_t granule) const;

  // Pins and lists that many blocks, or none. Throws PageMiss.
  bool allocate(std::uint32_t count, std::vector<DeviceRun>& runs);
  BlockSet free_in(std::uint64_t granule) const;  // throws PageMiss
  void pin(DeviceRun run);
  void unpin(DeviceRun run);
  std::uint64_t high_water() const { return high_water_; }  // it has handed out no granule from here on

  // Lists the changes to the table that record these. Throws PageMiss.
  void add_changes(std::span<const DeviceRun> taken, std::span<const DeviceRun> freed, Items& changes) const;

  // A search for empty granules takes a while. What it has found counts only after end_search().
  void begin_search() { touched_.emplace(); }
  void find_empty(Extent within, Extents& found) const;  // throws PageMiss
  Extents end_search(const Extents& found);

 private:
  BlockSet free_in(const UsageGroup& group, std::uint64_t granule) const;

  const Table& table_;
  Extents space_;
  Extents fence_;
  Extents open_;  // the space without the fence
  std::uint64_t capacity_ = 0;
  std::uint64_t open_granules_ = 0;
  std::uint64_t cursor_ = 0;
  std::uint64_t high_water_ = 0;
  std::map<std::uint64_t, BlockSet> pinned_;  // by granule
  std::uint64_t pinned_count_ = 0;
  std::optional<std::set<std::uint64_t>> touched_;  // granules, during a search
};

}  // namespace fairdisk::store
