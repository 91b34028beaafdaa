#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "core/store/map/blocks.h"
#include "core/store/map/item.h"
#include "core/store/map/members.h"

namespace fairdisk::store {

// Where some blocks of a region are.
struct BlockMapping {
  enum class Source : std::uint8_t { hole, base, data };

  BlockRun blocks;
  Source source = Source::hole;
  std::uint64_t address = 0;  // of data
  Version version = 0;        // likewise

  DeviceRun place() const { return {address, blocks.count}; }
};

using BlockMappings = std::vector<BlockMapping>;

// A map's entries for one region, of all versions. Under them lies the base, or else a hole.
class Region {
 public:
  // A run of blocks that lie together in one granule, or holes within one word of a BlockSet.
  struct Entry {
    Version version = 0;
    BlockSet blocks;
    std::uint64_t address = 0;  // of the first block; 0 for holes

    std::uint64_t address_of(std::uint32_t block) const { return address + block - blocks.find(0); }
  };

  // Who sees the blocks of an entry, or of the base.
  struct Sharing {
    BlockSet seen;
    BlockSet shared;  // by more than one
    BlockSet seen_by_lasting;
    BlockSet shared_by_lasting;
  };

  // Takes only those of `items` that matter to the blocks of `around`, and answers only for those blocks.
  void load(std::uint64_t index, std::span<const Item> items, BlockRun around, bool has_base);

  std::uint64_t index() const { return index_; }
  bool has_base() const { return has_base_; }
  const std::vector<Entry>& entries() const { return entries_; }  // the highest version comes first
  bool holds_data(std::size_t entry) const {
    return entry < entries_.size() ? entries_[entry].address != 0 : has_base_;
  }

  // Shows each entry that the view has blocks of. The base comes last, as the entry after the last.
  template <typename Visit>
  void for_each_seen(const View& view, BlockSet blocks, Visit visit) const {
    for (std::size_t i = 0; i < entries_.size() && blocks.any(); ++i) {
      if (entries_[i].version > view.head()) continue;
      const BlockSet part = entries_[i].blocks & blocks;
      if (!part.any() || !view.sees(entries_[i].version)) continue;
      visit(i, part);
      blocks -= part;
    }
    if (blocks.any()) visit(entries_.size(), blocks);
  }

  void resolve(const View& view, const BlockSet& blocks, BlockMappings& into) const;  // in order
  BlockMapping mapping(std::size_t entry, BlockRun blocks) const;

  // For each entry, and then the base.
  std::vector<Sharing> sharing(std::span<const Member> members, const BlockSet& blocks) const;
  std::vector<MemberUsage> usage(std::span<const Member> members, const BlockSet& blocks) const;

  // Takes these blocks out of each entry, and lists the data that they had.
  void cut(std::span<const BlockSet> from_entries, std::vector<DeviceRun>& freed);

  // The version has no entry for these blocks.
  void add_data(Version version, BlockRun blocks, std::uint64_t address);
  void add_holes(Version version, const BlockSet& blocks);

  // Lists what has changed since load(), and counts the holes.
  void add_changes(Items& changes, MapTotals& totals) const;

  static bool is_well_formed(const Item& item);

 private:
  void insert(const Entry& entry);
  Item item_of(const Entry& entry) const;

  std::uint64_t index_ = 0;
  bool has_base_ = false;
  Items loaded_;
  std::vector<Entry> entries_;
};

}  // namespace fairdisk::store
