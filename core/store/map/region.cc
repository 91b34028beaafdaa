#include "core/store/map/region.h"

#include <algorithm>

namespace fairdisk::store {
namespace {

// An item's index is its version, inverted so that the highest comes first, above a flag and a block.
constexpr int kPlaceBits = 9;
constexpr std::uint64_t kHolesFlag = kRegionBlocks;
constexpr Version kHighestVersion = (Version{1} << kVersionBits) - 1;

// The value of data is its address above its length. That of holes is their word.
constexpr int kLengthBits = 9;

bool is_holes(const Item& item) { return (item.key.index & kHolesFlag) != 0; }

BlockRun run_of(const Item& item) {
  return {
      static_cast<std::uint32_t>(item.key.index % kRegionBlocks),
      is_holes(item) ? BlockSet::kWordBits : static_cast<std::uint32_t>(item.value % (1U << kLengthBits))};
}

Region::Entry entry_of(const Item& item) {
  Region::Entry entry{.version = kHighestVersion - (item.key.index >> kPlaceBits)};
  if (is_holes(item)) {
    entry.blocks.words[run_of(item).first / BlockSet::kWordBits] = item.value;
  } else {
    entry.blocks = BlockSet(run_of(item));
    entry.address = item.value >> kLengthBits;
  }
  return entry;
}

void note_seen(BlockSet& seen, BlockSet& shared, const BlockSet& part) {
  shared |= seen & part;
  seen |= part;
}

}  // namespace

bool Region::is_well_formed(const Item& item) {
  const BlockRun run = run_of(item);
  if (is_holes(item)) return run.first % BlockSet::kWordBits == 0;
  const DeviceRun place{item.value >> kLengthBits, run.count};
  return run.count > 0 && run.end() <= kRegionBlocks && place.address != 0 &&
         place.in_granule().end() <= kRegionBlocks;
}

// An entry that only touches the blocks may be joined with a new one.
void Region::load(std::uint64_t index, std::span<const Item> items, BlockRun around, bool has_base) {
  index_ = index;
  has_base_ = has_base;
  loaded_.clear();
  entries_.clear();
  for (const Item& item : items) {
    const BlockRun run = run_of(item);
    if (run.first > around.end() || run.end() < around.first) continue;
    loaded_.push_back(item);
    entries_.push_back(entry_of(item));
  }
}

Item Region::item_of(const Entry& entry) const {
  const std::uint64_t version = (kHighestVersion - entry.version) << kPlaceBits;
  const std::uint32_t first = entry.blocks.find(0);
  if (entry.address != 0)
    return {{index_, version | first}, entry.address << kLengthBits | entry.blocks.count()};
  return {{index_, version | kHolesFlag | round_down(first, BlockSet::kWordBits)},
          entry.blocks.words[first / BlockSet::kWordBits]};
}

BlockMapping Region::mapping(std::size_t entry, BlockRun blocks) const {
  using enum BlockMapping::Source;
  if (!holds_data(entry)) return {blocks, hole};
  if (entry == entries_.size()) return {blocks, base};
  return {blocks, data, entries_[entry].address_of(blocks.first), entries_[entry].version};
}

void Region::resolve(const View& view, const BlockSet& blocks, BlockMappings& into) const {
  into.clear();
  for_each_seen(view, blocks, [&](std::size_t entry, const BlockSet& part) {
    part.for_each_run([&](BlockRun run) { into.push_back(mapping(entry, run)); });
  });
  std::ranges::sort(into, {}, [](const BlockMapping& each) { return each.blocks.first; });
}

std::vector<Region::Sharing> Region::sharing(std::span<const Member> members, const BlockSet& blocks) const {
  std::vector<Sharing> all(entries_.size() + 1);
  for (const Member& member : members) {
    for_each_seen(member.view, blocks, [&](std::size_t entry, const BlockSet& part) {
      note_seen(all[entry].seen, all[entry].shared, part);
      if (member.is_lasting()) note_seen(all[entry].seen_by_lasting, all[entry].shared_by_lasting, part);
    });
  }
  return all;
}

// A member holds on to the base past its own end too, since it may become a disk that grows.
std::vector<MemberUsage> Region::usage(std::span<const Member> members, const BlockSet& blocks) const {
  const std::vector<Sharing> all = sharing(members, blocks);
  const std::uint64_t start = index_ * kRegionBlocks;
  std::vector<MemberUsage> usages;
  usages.reserve(members.size());
  for (const Member& member : members) {
    MemberUsage& counted = usages.emplace_back();
    const std::uint64_t within = std::clamp(member.blocks, start, start + kRegionBlocks) - start;
    const BlockSet own = blocks & BlockSet({0, static_cast<std::uint32_t>(within)});
    for_each_seen(member.view, own, [&](std::size_t entry, const BlockSet& part) {
      if (!holds_data(entry)) return;
      counted += {part.count(),
                  (part - (member.is_lasting() ? all[entry].shared_by_lasting : all[entry].shared)).count()};
    });
  }
  return usages;
}

void Region::cut(std::span<const BlockSet> from_entries, std::vector<DeviceRun>& freed) {
  std::vector<Entry> left;
  for (std::size_t i = 0; i < entries_.size(); ++i) {
    const Entry& entry = entries_[i];
    const BlockSet rest = entry.blocks - from_entries[i];
    if (entry.address == 0 || rest == entry.blocks) {
      if (rest.any()) left.push_back({entry.version, rest, entry.address});
      continue;
    }
    rest.for_each_run(
        [&](BlockRun run) { left.push_back({entry.version, BlockSet(run), entry.address_of(run.first)}); });
    (entry.blocks - rest).for_each_run([&](BlockRun run) {
      freed.push_back({entry.address_of(run.first), run.count});
    });
  }
  entries_ = std::move(left);
}

void Region::add_data(Version version, BlockRun blocks, std::uint64_t address) {
  for (Entry& before : entries_) {
    if (before.version != version || before.address == 0 || address % kRegionBlocks == 0) continue;
    const std::uint32_t end = before.blocks.find(0) + before.blocks.count();
    if (end != blocks.first || before.address_of(end) != address) continue;
    before.blocks |= BlockSet(blocks);
    return;
  }
  insert({version, BlockSet(blocks), address});
}

void Region::add_holes(Version version, const BlockSet& blocks) {
  for (std::uint32_t word = 0; word < BlockSet::kWords; ++word) {
    if (blocks.words[word] == 0) continue;
    const auto found = std::ranges::find_if(entries_, [&](const Entry& entry) {
      return entry.version == version && entry.address == 0 && entry.blocks.words[word] != 0;
    });
    if (found != entries_.end()) {
      found->blocks.words[word] |= blocks.words[word];
      continue;
    }
    Entry entry{version};
    entry.blocks.words[word] = blocks.words[word];
    insert(entry);
  }
}

void Region::insert(const Entry& entry) {
  const auto key_of = [this](const Entry& each) { return item_of(each).key; };
  entries_.insert(std::ranges::lower_bound(entries_, key_of(entry), {}, key_of), entry);
}

void Region::add_changes(Items& changes, MapTotals& totals) const {
  Items now;
  now.reserve(entries_.size());
  for (const Entry& entry : entries_) now.push_back(item_of(entry));
  add_difference(loaded_, now, changes);
  totals.holes += std::ranges::count_if(now, is_holes) - std::ranges::count_if(loaded_, is_holes);
}

}  // namespace fairdisk::store
