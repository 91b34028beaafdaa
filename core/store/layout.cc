#include "core/store/layout.h"

#include <fmt/core.h>

#include <algorithm>
#include <cassert>
#include <map>

namespace fairdisk::store {
namespace {

// The scratch area is under 1% of a large pool, and no larger than a profile needs.
constexpr std::uint64_t kPoolPerScratch = 128;
constexpr std::uint64_t kMinScratchGranules = 4;
constexpr std::uint64_t kMaxScratchGranules = 256;

std::uint64_t pool_granules(std::uint64_t device_size) {
  return std::min(device_size / kGranule, kMaxGranules);
}

// The space that a label leaves unused.
class FreeSpace {
 public:
  explicit FreeSpace(const Label& label) {
    Extents used = label.used();
    used.push_back({label.granules - kTailGranules, kTailGranules});
    std::uint64_t next = kHeadGranules;
    for (const Extent& extent : used) {
      if (extent.first > next) holes_.push_back({next, extent.first - next});
      next = extent.end();
    }
    granules_ = granules_in(holes_);
  }

  std::uint64_t granules() const { return granules_; }

  // Adds `count` granules to `owner`, and returns them.
  Extents extend(Extents& owner, std::uint64_t count) {
    assert(count <= granules_);
    granules_ -= count;
    Extents taken;
    while (count > 0) {
      const auto hole = best_hole(owner, count);
      const Extent piece{hole->first, std::min(count, hole->count)};
      *hole = {piece.end(), hole->count - piece.count};
      if (hole->count == 0) holes_.erase(hole);
      count -= piece.count;
      taken.push_back(piece);
      append(owner, {&piece, 1});
    }
    return taken;
  }

 private:
  // Few extents keep sequential IO sequential: go on where the owner ends, else take the first hole
  // that holds everything, else the largest.
  Extents::iterator best_hole(const Extents& owner, std::uint64_t count) {
    auto hole = owner.empty() ? holes_.end() : std::ranges::find(holes_, owner.back().end(), &Extent::first);
    if (hole != holes_.end()) return hole;
    hole = std::ranges::find_if(holes_, [&](const Extent& each) { return each.count >= count; });
    return hole != holes_.end() ? hole : std::ranges::max_element(holes_, {}, &Extent::count);
  }

  Extents holes_;
  std::uint64_t granules_ = 0;
};

std::string size_text(std::uint64_t bytes) {
  return bytes % kMiB == 0 ? fmt::format("{}MiB", bytes / kMiB) : fmt::format("{} bytes", bytes);
}

void check_size(const Label& label, const DiskRecord& disk, std::uint64_t size, const FreeSpace& free) {
  if (size == 0 || size % kDiskSizeUnit != 0) {
    throw DiskSizeError(
        disk.name, fmt::format("the size of disk \"{}\" must be a positive multiple of {} bytes", disk.name,
                               kDiskSizeUnit));
  }
  if (size < disk.size) {
    throw DiskSizeError(disk.name,
                        fmt::format("disk \"{0}\" cannot shrink from {1} to {2}, which would lose data; "
                                    "give it a size of at least {1}",
                                    disk.name, size_text(disk.size), size_text(size)));
  }
  const std::uint64_t most = granules_for(disk.size) + free.granules();
  if (granules_for(size) > most) {
    throw DiskSizeError(
        disk.name,
        fmt::format("disk \"{}\" of {} does not fit: the pool holds {} of disks, and the others "
                    "leave {}; make disks smaller or the device larger",
                    disk.name, size_text(size), size_text(label.capacity()), size_text(most * kGranule)));
  }
}

}  // namespace

Label new_label(std::uint64_t device_size) {
  if (device_size < kMinPoolSize) {
    throw UsageError(fmt::format("a device of {} is too small for a pool; it needs at least {}",
                                 size_text(device_size), size_text(kMinPoolSize)));
  }
  Label label{.uuid = Uuid::random(), .granules = pool_granules(device_size)};
  label.zero_map = {{kHeadGranules, zero_map_granules(label.granules)}};
  label.scratch = {label.zero_map.back().end(),
                   std::clamp(label.granules / kPoolPerScratch, kMinScratchGranules, kMaxScratchGranules)};
  return label;
}

Extents grow_label(Label& label, std::uint64_t device_size) {
  label.granules = std::max(label.granules, pool_granules(device_size));
  const std::uint64_t needed = zero_map_granules(label.granules);
  const std::uint64_t held = granules_in(label.zero_map);
  if (needed <= held) return {};
  Extents gained = in_order(FreeSpace(label).extend(label.zero_map, needed - held));
  label.freed = without(label.freed, gained);
  return gained;
}

Extents place_disks(Label& label, std::span<const DiskSpec> specs) {
  std::map<std::string, std::size_t> index_of;
  for (std::size_t i = 0; i < label.disks.size(); ++i) index_of.emplace(label.disks[i].name, i);

  FreeSpace free(label);
  Extents pieces;
  for (const DiskSpec& spec : specs) {
    const auto [entry, is_new] = index_of.emplace(spec.name, label.disks.size());
    if (is_new) label.disks.push_back({.uuid = Uuid::random(), .name = spec.name});
    DiskRecord& disk = label.disks[entry->second];
    check_size(label, disk, spec.size, free);
    append(pieces, free.extend(disk.extents, granules_for(spec.size) - granules_for(disk.size)));
    disk.size = spec.size;
    if (spec.settings) disk.settings = *spec.settings;
  }

  Extents gained = in_order(pieces);
  label.freed = without(label.freed, gained);
  return gained;
}

void check_fit(Label label, std::span<const DiskSpec> specs) {
  place_disks(label, specs);
  encode_label(label);
}

}  // namespace fairdisk::store
