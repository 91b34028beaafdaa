// block_map_reclaim.cc has the rest.
#include "core/store/map/block_map.h"

#include <utility>

namespace fairdisk::store {

using Source = BlockMapping::Source;

BlockMap::BlockMap(PageCache& cache, TreeRoot root, Replayed replayed)
    : table_(cache, root), totals_(replayed.totals), durable_totals_(replayed.totals) {
  table_.durable = std::move(replayed.changes);
}

void BlockMap::set_members(Members members, std::uint64_t base_granules) {
  pass_due_ |= !carry_usage(members_, members) || base_granules != base_granules_;
  members_ = std::move(members);
  base_granules_ = base_granules;
}

std::uint64_t BlockMap::promised() const {
  return promised_blocks(members_, base_granules_ * kRegionBlocks, totals_.used);
}

Region& BlockMap::load(std::uint64_t region, BlockRun around) {
  table_.read(region, items_);
  region_.load(region, items_, around, region < base_granules_);
  return region_;
}

void BlockMap::resolve(std::size_t member, std::uint64_t region, BlockRun blocks, BlockMappings& into) {
  load(region, blocks).resolve(members_[member].view, BlockSet(blocks), into);
}

BlockSet BlockMap::exclusive(std::size_t member, std::uint64_t region, BlockRun blocks) {
  const Region& entries = load(region, blocks);
  const std::vector<Region::Sharing> sharing = entries.sharing(members_, BlockSet(blocks));
  BlockSet own;
  entries.for_each_seen(members_[member].view, BlockSet(blocks),
                        [&](std::size_t entry, const BlockSet& part) {
                          if (entries.holds_data(entry)) own |= part - sharing[entry].shared;
                        });
  return own;
}

BlockSet BlockMap::in_common(std::size_t member, std::size_t other, std::uint64_t region) {
  const Region& entries = load(region, kWholeRegion);
  std::vector<BlockSet> seen(entries.entries().size() + 1);
  BlockSet common;
  entries.for_each_seen(members_[member].view, BlockSet(kWholeRegion),
                        [&](std::size_t entry, const BlockSet& part) { seen[entry] = part; });
  entries.for_each_seen(members_[other].view, BlockSet(kWholeRegion),
                        [&](std::size_t entry, const BlockSet& part) { common |= part & seen[entry]; });
  return common;
}

Transaction BlockMap::remap(std::size_t member, std::uint64_t region,
                            std::span<const BlockMapping> mappings) {
  Transaction transaction{.region = region};
  for (const BlockMapping& mapping : mappings) transaction.remapped |= BlockSet(mapping.blocks);
  const BlockSet& blocks = transaction.remapped;
  const std::uint32_t first = mappings.front().blocks.first;
  Region& entries = load(region, {first, mappings.back().blocks.end() - first});
  const View& view = members_[member].view;
  const std::vector<MemberUsage> before = entries.usage(members_, blocks);

  const std::vector<Region::Sharing> sharing = entries.sharing(members_, blocks);
  std::vector<BlockSet> left_behind(sharing.size());
  entries.for_each_seen(view, blocks, [&](std::size_t entry, const BlockSet& part) {
    left_behind[entry] = part - sharing[entry].shared;
  });
  transaction.frees_base = entries.has_base() && left_behind.back().any();
  entries.cut(left_behind, transaction.freed);

  BlockSet holes;
  for (const BlockMapping& mapping : mappings) {
    if (mapping.source == Source::hole) {
      holes |= BlockSet(mapping.blocks);
    } else {
      entries.add_data(view.head(), mapping.blocks, mapping.address);
      transaction.taken.push_back(mapping.place());
    }
  }
  BlockSet showing;  // data that a hole has to hide
  entries.for_each_seen(view, holes, [&](std::size_t entry, const BlockSet& part) {
    if (entries.holds_data(entry)) showing |= part;
  });
  entries.add_holes(view.head(), showing);

  finish(transaction, before, blocks);
  return transaction;
}

// For the region that has been loaded and changed.
void BlockMap::finish(Transaction& transaction, const std::vector<MemberUsage>& before,
                      const BlockSet& blocks) {
  transaction.totals = totals_;
  region_.add_changes(transaction.items, transaction.totals);
  if (transaction.items.empty()) return;
  allocator_.add_changes(transaction.taken, transaction.freed, transaction.items);
  for (const DeviceRun& run : transaction.taken) transaction.totals.used += run.count;
  for (const DeviceRun& run : transaction.freed) transaction.totals.used -= run.count;
  transaction.items.push_back(totals_item(transaction.totals));

  if (before.empty()) return;
  transaction.usage = region_.usage(members_, blocks);
  for (std::size_t i = 0; i < before.size(); ++i) transaction.usage[i] = transaction.usage[i] - before[i];
}

void BlockMap::apply(const Transaction& transaction) {
  for (const Item& item : transaction.items) {
    if (item.key.group < kDataChecks) table_.open.put(item);
  }
  totals_ = transaction.totals;
  for (const DeviceRun& run : transaction.taken) allocator_.unpin(run);
  for (const DeviceRun& run : transaction.freed) {
    allocator_.pin(run);
    open_.freed.push_back(run);
  }
  open_.any = true;
  Marks& marks = open_.regions[transaction.region];
  marks.remapped |= transaction.remapped;
  marks.moved |= transaction.moved;

  for (std::size_t i = 0; i < transaction.usage.size(); ++i) {
    members_[i].usage += transaction.usage[i];
    if (cursor_ > transaction.region) members_[i].recount += transaction.usage[i];
  }
  pass_due_ |= transaction.frees_base;
}

void BlockMap::seal() {
  table_.sealed = std::exchange(table_.open, {});
  sealed_ = std::exchange(open_, {});
  sealed_totals_ = totals_;
}

void BlockMap::made_durable() {
  for (const auto& [group, changes] : table_.sealed.groups()) {
    for (const Item& change : changes) table_.durable.put(change);
  }
  table_.sealed = {};
  durable_totals_ = sealed_totals_;
  unpin_freed(unconfirmed_);
  unconfirmed_ = std::exchange(sealed_, {});
}

// The lost batch may be whole on the device, and would count after a crash. So its blocks stay marked until
// another has taken its place.
void BlockMap::roll_back() {
  table_.open = table_.sealed = {};
  totals_ = durable_totals_;
  for (Stage* stage : {&open_, &sealed_}) {
    unpin_freed(*stage);
    for (const auto& [region, lost] : std::exchange(*stage, {}).regions) {
      unconfirmed_.regions[region].remapped |= lost.remapped | lost.moved;
    }
  }
  unconfirmed_.any = true;
  for (Member& member : members_) member.usage = member.recount = {};
  pass_due_ = true;
  counted_ = false;
}

void BlockMap::unpin_freed(Stage& stage) {
  for (const DeviceRun& run : std::exchange(stage.freed, {})) allocator_.unpin(run);
}

BlockMap::Marks BlockMap::undurable(std::uint64_t region) const {
  Marks marks;
  for (const Stage* stage : {&open_, &sealed_}) {
    const auto found = stage->regions.find(region);
    if (found == stage->regions.end()) continue;
    marks.remapped |= found->second.remapped;
    marks.moved |= found->second.moved;
  }
  return marks;
}

BlockSet BlockMap::unconfirmed(std::uint64_t region) const {
  const Marks recent = undurable(region);
  const auto found = unconfirmed_.regions.find(region);
  const Marks earlier = found == unconfirmed_.regions.end() ? Marks() : found->second;
  return recent.remapped | recent.moved | earlier.remapped | earlier.moved;
}

bool BlockMap::has_unconfirmed_frees() const {
  return !open_.freed.empty() || !sealed_.freed.empty() || !unconfirmed_.freed.empty();
}

}  // namespace fairdisk::store
