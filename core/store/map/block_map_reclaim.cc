// What a pass does to a region: it drops the entries that nobody sees, merges blocks back into the base,
// empties what lies behind the fence, and counts.
#include <algorithm>

#include "core/store/map/block_map.h"

namespace fairdisk::store {

void BlockMap::begin_pass() {
  pass_due_ = false;
  cursor_ = 0;
  for (Member& member : members_) member.recount = {};
}

void BlockMap::abandon_pass() {
  pass_due_ = true;
  cursor_.reset();
}

std::optional<std::uint64_t> BlockMap::next_region() {
  const std::uint64_t next = std::min(table_.next_group(*cursor_).value_or(kUsageGroups), kUsageGroups);
  count_untouched(next);
  if (next < kUsageGroups) return cursor_ = next;
  for (Member& member : members_) member.usage = member.recount;
  counted_ |= !pass_due_;
  return cursor_ = std::nullopt;
}

// Where there are no entries, all see the base.
void BlockMap::count_untouched(std::uint64_t end) {
  const bool alone = std::ranges::count_if(members_, &Member::is_lasting) == 1;
  for (Member& member : members_) {
    const std::uint64_t limit = std::min(std::min(end, base_granules_) * kRegionBlocks, member.blocks);
    const auto blocks = static_cast<std::int64_t>(limit - std::min(limit, *cursor_ * kRegionBlocks));
    member.recount += {blocks, alone && member.is_lasting() ? blocks : 0};
  }
}

std::size_t BlockMap::finish_region() {
  const Region& entries = load(*cursor_, kWholeRegion);
  const std::vector<MemberUsage> usage = entries.usage(members_, BlockSet(kWholeRegion));
  for (std::size_t i = 0; i < usage.size(); ++i) members_[i].recount += usage[i];
  ++*cursor_;
  return (entries.entries().size() + 1) * members_.size();
}

// With no base, a hole that has nothing under it goes too.
Transaction BlockMap::collect(std::uint64_t region) {
  Region& entries = load(region, kWholeRegion);
  const std::vector<Region::Sharing> sharing = entries.sharing(members_, BlockSet(kWholeRegion));
  std::vector<BlockSet> garbage(entries.entries().size());
  BlockSet covered = entries.has_base() ? BlockSet(kWholeRegion) : BlockSet();
  std::uint32_t found = 0;
  for (std::size_t i = garbage.size(); i-- > 0 && found < kRegionBlocks;) {
    const Region::Entry& entry = entries.entries()[i];
    garbage[i] = entry.blocks - (entry.address != 0 ? sharing[i].seen : sharing[i].seen & covered);
    covered |= entry.blocks - garbage[i];
    found += garbage[i].count();
  }
  Transaction transaction{.region = region};
  if (found == 0) return transaction;
  entries.cut(garbage, transaction.freed);
  finish(transaction, {}, {});
  return transaction;
}

// If nobody sees a block of the base, each member has an entry for it. The lowest can take the base's place:
// whoever saw that entry then sees the base, and the others still see their own.
std::vector<Move> BlockMap::plan_moves(std::uint64_t region, const BlockSet& blocks) {
  std::vector<Move> moves;
  if (region >= base_granules_ && allocator_.fence().empty()) return moves;
  const Region& entries = load(region, kWholeRegion);
  const std::vector<Region::Sharing> sharing = entries.sharing(members_, blocks);
  BlockSet vacant = entries.has_base() ? blocks - sharing.back().seen : BlockSet();
  BlockSet planned;
  for (std::size_t i = entries.entries().size(); i-- > 0;) {
    const Region::Entry& entry = entries.entries()[i];
    const auto plan = [&](const BlockSet& part, BlockMapping::Source to) {
      part.for_each_run([&](BlockRun run) {
        moves.push_back({entries.mapping(i, run), {run, to}});
        moves.back().from.version = entry.version;
      });
      planned |= part;
    };
    plan(sharing[i].seen & vacant, BlockMapping::Source::base);
    vacant -= entry.blocks;
    if (entry.address != 0 && allocator_.is_fenced(entry.address / kRegionBlocks)) {
      plan(sharing[i].seen - planned, BlockMapping::Source::data);
    }
  }
  return moves;
}

Transaction BlockMap::move(std::uint64_t region, std::span<const Move> moves) {
  Transaction transaction{.region = region};
  std::map<Version, BlockSet> by_version;
  for (const Move& each : moves) {
    by_version[each.from.version] |= BlockSet(each.from.blocks);
    transaction.moved |= BlockSet(each.from.blocks);
  }
  Region& entries = load(region, kWholeRegion);
  const std::vector<MemberUsage> before = entries.usage(members_, transaction.moved);
  std::vector<BlockSet> leaving;
  for (const Region::Entry& entry : entries.entries()) leaving.push_back(by_version[entry.version]);
  entries.cut(leaving, transaction.freed);
  for (const Move& each : moves) {
    if (each.to.source != BlockMapping::Source::data) continue;
    entries.add_data(each.from.version, each.to.blocks, each.to.address);
    transaction.taken.push_back(each.to.place());
  }
  finish(transaction, before, transaction.moved);
  return transaction;
}

}  // namespace fairdisk::store
