#include "core/store/map/allocator.h"

#include <bit>

namespace fairdisk::store {
namespace {

// Item 0 of a group has the bits of its full granules. The words of the others follow.
std::uint64_t first_word_of(std::uint64_t granule) {
  return 1 + granule % UsageGroup::kGranules * BlockSet::kWords;
}

std::uint64_t bit_of(std::uint64_t granule) { return std::uint64_t{1} << granule % UsageGroup::kGranules; }

}  // namespace

void UsageGroup::load(const Table& table, std::uint64_t group) {
  if (group_ != group) table.read(group, items_);
  group_ = group;
}

std::uint64_t UsageGroup::full() const {
  return !items_.empty() && items_.front().key.index == 0 ? items_.front().value : 0;
}

BlockSet UsageGroup::used(std::uint64_t granule) const {
  if ((full() & bit_of(granule)) != 0) return BlockSet(kWholeRegion);
  BlockSet blocks;
  const std::uint64_t first = first_word_of(granule);
  for (auto item = std::ranges::lower_bound(items_, ItemKey{group_, first}, {}, &Item::key);
       item != items_.end() && item->key.index < first + BlockSet::kWords; ++item) {
    blocks.words[item->key.index - first] = item->value;
  }
  return blocks;
}

void UsageGroup::add_changes(const std::map<std::uint64_t, BlockSet>& used_now, Items& changes) const {
  const BlockSet all(kWholeRegion);
  const auto stored = [&all](const BlockSet& blocks) { return blocks == all ? BlockSet() : blocks; };
  std::uint64_t full_now = full();
  for (const auto& [granule, blocks] : used_now) {
    full_now = blocks == all ? full_now | bit_of(granule) : full_now & ~bit_of(granule);
    const BlockSet before = stored(used(granule));
    const BlockSet after = stored(blocks);
    for (std::uint32_t word = 0; word < BlockSet::kWords; ++word) {
      if (before.words[word] == after.words[word]) continue;
      changes.push_back({{group_, first_word_of(granule) + word}, after.words[word]});
    }
  }
  if (full_now != full()) changes.push_back({{group_, 0}, full_now});
}

void Allocator::set_space(Extents space) {
  space_ = std::move(space);
  capacity_ = granules_in(space_) * kRegionBlocks;
  set_fence({});
}

void Allocator::set_fence(Extents fence) {
  fence_ = std::move(fence);
  open_ = without(space_, fence_);
  open_granules_ = granules_in(open_);
}

bool Allocator::is_fenced(std::uint64_t granule) const { return contains(fence_, granule); }

bool Allocator::allocate(std::uint32_t count, std::vector<DeviceRun>& runs) {
  runs.clear();
  UsageGroup group;
  std::uint64_t granule = cursor_;
  for (std::uint64_t seen = 0; seen < open_granules_ && count > 0;) {
    const auto extent = std::ranges::upper_bound(open_, granule, {}, &Extent::end);
    granule = extent == open_.end() ? open_.front().first : std::max(granule, extent->first);
    if (runs.empty()) cursor_ = granule;  // a miss does not start the search over
    group.load(table_, UsageGroup::of(granule));

    free_in(group, granule).for_each_run([&](BlockRun run) {
      if (count == 0) return;
      runs.push_back({granule * kRegionBlocks + run.first, std::min(run.count, count)});
      count -= runs.back().count;
    });
    const std::uint64_t full_ahead = std::countr_one(group.full() >> granule % UsageGroup::kGranules);
    const Extent& within = extent == open_.end() ? open_.front() : *extent;
    const std::uint64_t step = std::clamp<std::uint64_t>(full_ahead, 1, within.end() - granule);
    granule += step;
    seen += step;
  }
  if (count > 0) runs.clear();
  for (const DeviceRun& run : runs) {
    pin(run);
    cursor_ = run.granule();
    high_water_ = std::max(high_water_, cursor_ + 1);
    if (touched_) touched_->insert(cursor_);
  }
  return count == 0;
}

BlockSet Allocator::free_in(std::uint64_t granule) const {
  UsageGroup group;
  group.load(table_, UsageGroup::of(granule));
  return free_in(group, granule);
}

BlockSet Allocator::free_in(const UsageGroup& group, std::uint64_t granule) const {
  const auto found = pinned_.find(granule);
  return BlockSet(kWholeRegion) - group.used(granule) - (found != pinned_.end() ? found->second : BlockSet());
}

void Allocator::pin(DeviceRun run) {
  pinned_[run.granule()] |= BlockSet(run.in_granule());
  pinned_count_ += run.count;
}

void Allocator::unpin(DeviceRun run) {
  if (!(pinned_.at(run.granule()) -= BlockSet(run.in_granule())).any()) pinned_.erase(run.granule());
  pinned_count_ -= run.count;
}

void Allocator::add_changes(std::span<const DeviceRun> taken, std::span<const DeviceRun> freed,
                            Items& changes) const {
  struct Touched {
    UsageGroup stored;
    std::map<std::uint64_t, BlockSet> granules;
  };
  std::map<std::uint64_t, Touched> groups;
  const auto used_in = [&](std::uint64_t granule) -> BlockSet& {
    Touched& group = groups[UsageGroup::of(granule)];
    group.stored.load(table_, UsageGroup::of(granule));
    return group.granules.try_emplace(granule, group.stored.used(granule)).first->second;
  };
  for (const DeviceRun& run : taken) used_in(run.granule()) |= BlockSet(run.in_granule());
  for (const DeviceRun& run : freed) used_in(run.granule()) -= BlockSet(run.in_granule());
  for (const auto& [number, group] : groups) group.stored.add_changes(group.granules, changes);
}

void Allocator::find_empty(Extent within, Extents& found) const {
  Extents empty;
  UsageGroup group;
  for (std::uint64_t granule = within.first; granule < within.end(); ++granule) {
    group.load(table_, UsageGroup::of(granule));
    const Extent one{granule, 1};
    if (!group.used(granule).any() && !pinned_.contains(granule)) append(empty, {&one, 1});
  }
  append(found, empty);
}

Extents Allocator::end_search(const Extents& found) {
  Extents taken;
  for (const std::uint64_t granule : *touched_) taken.push_back({granule, 1});
  touched_.reset();
  return without(found, taken);
}

}  // namespace fairdisk::store
