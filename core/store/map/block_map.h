#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "core/store/map/allocator.h"
#include "core/store/map/members.h"
#include "core/store/map/region.h"
#include "core/store/map/table.h"

namespace fairdisk::store {

// One step of a map, worked out and not yet taken. It concerns one region.
struct Transaction {
  Items items;  // for the log; none if nothing changes
  std::uint64_t region = 0;
  BlockSet remapped;  // for a disk
  BlockSet moved;     // for all who see them
  std::vector<DeviceRun> taken;
  std::vector<DeviceRun> freed;
  MapTotals totals;
  std::vector<MemberUsage> usage;  // what each member gains, if any does
  bool frees_base = false;
};

// Blocks that reclaiming is to copy.
struct Move {
  BlockMapping from;  // data, or a hole; `version` is set for both
  BlockMapping to;    // the base, or other data
};

// What a map's log adds to its checkpoint.
struct Replayed {
  Overlay changes;
  MapTotals totals;
  std::uint64_t log_end = 0;
};

// Maps the blocks of a disk, its snapshots and its clones. They share whatever has not been written since
// they parted. A shared block is never overwritten: a write to it goes to a new one.
//
// Whatever reads the table throws PageMiss, and has then changed nothing. A transaction must be applied
// before anything else changes the map, or not at all. Members are given by their place in members().
class BlockMap {
 public:
  BlockMap(PageCache& cache, TreeRoot root, Replayed replayed);

  Table& table() { return table_; }
  const Table& table() const { return table_; }
  Allocator& allocator() { return allocator_; }
  const Allocator& allocator() const { return allocator_; }
  const Members& members() const { return members_; }
  const MapTotals& totals() const { return totals_; }
  const MapTotals& durable_totals() const { return durable_totals_; }
  void set_members(Members members, std::uint64_t base_granules);

  // --- For tenants.

  void resolve(std::size_t member, std::uint64_t region, BlockRun blocks, BlockMappings& into);
  BlockSet exclusive(std::size_t member, std::uint64_t region, BlockRun blocks);  // it alone has their data

  BlockSet in_common(std::size_t member, std::size_t other, std::uint64_t region);  // they see the same entry

  // Gives a disk new data, in blocks that are pinned, or holes.
  Transaction remap(std::size_t member, std::uint64_t region, std::span<const BlockMapping> mappings);

  // In blocks.
  std::uint64_t free() const { return allocator_.capacity() - totals_.used - allocator_.pinned(); }
  std::uint64_t promised() const;

  // --- The life of a transaction: applied, sealed into a batch, durable, confirmed by the next batch.

  void apply(const Transaction& transaction);
  void seal();
  void made_durable();
  void roll_back();  // all that is not durable

  // Blocks whose new data may not be on the device, and those that must not be overwritten yet.
  struct Marks {
    BlockSet remapped;
    BlockSet moved;
  };
  Marks undurable(std::uint64_t region) const;
  BlockSet unconfirmed(std::uint64_t region) const;
  bool is_confirmed() const { return !open_.any && !sealed_.any && !unconfirmed_.any; }
  bool has_unconfirmed_frees() const;

  // --- Reclaiming goes over the regions in a pass, which also counts each member's usage.

  bool pass_is_due() const { return pass_due_; }
  bool is_in_pass() const { return cursor_.has_value(); }
  bool has_been_counted() const { return counted_; }
  void ask_for_pass() { pass_due_ = true; }

  void begin_pass();
  std::optional<std::uint64_t> next_region();  // that may have entries; nothing ends the pass
  std::size_t finish_region();                 // returns a measure of the work that this has been
  void abandon_pass();

  Transaction collect(std::uint64_t region);  // some of the entries that nobody sees

  // Blocks whose place in the base nobody needs any more, and those behind the fence. At most one move for
  // each block; those that are not to the base still lack their address.
  std::vector<Move> plan_moves(std::uint64_t region, const BlockSet& blocks);
  Transaction move(std::uint64_t region, std::span<const Move> moves);

 private:
  // The transactions of one batch.
  struct Stage {
    bool any = false;
    std::map<std::uint64_t, Marks> regions;
    std::vector<DeviceRun> freed;
  };

  Region& load(std::uint64_t region, BlockRun around);
  void finish(Transaction& transaction, const std::vector<MemberUsage>& before, const BlockSet& blocks);
  void count_untouched(std::uint64_t end);
  void unpin_freed(Stage& stage);

  Table table_;
  Allocator allocator_{table_};
  Members members_;
  std::uint64_t base_granules_ = 0;
  MapTotals totals_;
  MapTotals sealed_totals_;
  MapTotals durable_totals_;
  Stage open_;
  Stage sealed_;
  Stage unconfirmed_;

  bool pass_due_ = true;
  bool counted_ = false;
  std::optional<std::uint64_t> cursor_;  // the regions before it are in the members' recounts

  Items items_;  // these two only save allocations
  Region region_;
};

}  // namespace fairdisk::store
