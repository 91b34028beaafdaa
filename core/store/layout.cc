#include "core/store/layout.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "core/store/free_space.h"
#include "core/store/map_space.h"

namespace fairdisk::store {
namespace {

// The scratch area is under 1% of a large pool, and no larger than a profile needs.
constexpr std::uint64_t kPoolPerScratch = 128;
constexpr std::uint64_t kMinScratchGranules = 4;
constexpr std::uint64_t kMaxScratchGranules = 256;

std::uint64_t pool_granules(std::uint64_t device_size) {
  return std::min(device_size / kGranule, kMaxGranules);
}

std::string size_text(std::uint64_t bytes) {
  return bytes % kMiB == 0 ? fmt::format("{}MiB", bytes / kMiB) : fmt::format("{} bytes", bytes);
}

void check_size(const DiskRecord& disk, std::uint64_t size) {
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
  if (granules_for(size) > kMaxGranules) {
    throw DiskSizeError(disk.name, fmt::format("disk \"{}\" is too large; the limit is 4PiB", disk.name));
  }
}

void check_room(const Label& label, const DiskRecord& disk, std::uint64_t size, std::uint64_t most) {
  if (granules_for(size) > most) {
    throw DiskSizeError(
        disk.name,
        fmt::format("disk \"{}\" of {} does not fit: the pool holds {} of disks, and the others "
                    "leave {}; make disks smaller or the device larger",
                    disk.name, size_text(size), size_text(label.capacity()), size_text(most * kGranule)),
        true);
  }
}

void start_disk(Label& label, DiskRecord& disk, const DiskSpec& spec) {
  disk.thin = spec.thin.value_or(false);
  if (spec.from) {
    const SnapshotRecord* source = label.find_snapshot(*spec.from);
    if (source == nullptr) throw NotFound(fmt::format("the snapshot for disk \"{}\" is gone", disk.name));
    disk.view = start_branch(label, *source);
    disk.map = label.find(source->disk)->map;
    disk.size = source->size;
  } else if (disk.thin) {
    disk.map = label.maps.emplace_back(MapRecord{.uuid = Uuid::random()}).uuid;
    disk.view = View::first();
  }
}

void check_provisioning(const DiskRecord& disk, const DiskSpec& spec) {
  if (spec.thin.value_or(disk.thin) == disk.thin) return;
  throw UsageError(fmt::format(
      "disk \"{0}\" was made with thin = {1}, which cannot change; keep that, or copy it to a new disk",
      disk.name, disk.thin));
}

// A base covers each reserved disk of its map, so that the last of them can be plain again.
Extents* linear_space_of(Label& label, DiskRecord& disk) {
  if (!disk.map) return &disk.extents;
  Extents& base = label.find_map(*disk.map)->base;
  return disk.thin || base.empty() ? nullptr : &base;
}

}  // namespace

Label new_label(std::uint64_t device_size) {
  if (device_size < kMinPoolSize) {
    throw UsageError(fmt::format("a device of {} is too small for a pool; it needs at least {}",
                                 size_text(device_size), size_text(kMinPoolSize)));
  }
  Label label{.uuid = Uuid::random(), .granules = pool_granules(device_size)};
  label.zero_map = {{kHeadGranules, zero_map_granules(label.granules, label.version)}};
  label.scratch = {label.zero_map.back().end(),
                   std::clamp(label.granules / kPoolPerScratch, kMinScratchGranules, kMaxScratchGranules)};
  return label;
}

Extents grow_label(Label& label, std::uint64_t device_size) {
  label.granules = std::max(label.granules, pool_granules(device_size));
  const std::uint64_t needed = zero_map_granules(label.granules, label.version);
  const std::uint64_t held = granules_in(label.zero_map);
  if (needed <= held) return {};
  Extents gained = in_order(FreeSpace(label).extend(label.zero_map, needed - held));
  label.freed = without(label.freed, gained);
  return gained;
}

void migrate_label(Label& label) {
  label.version = kFormatVersion;
  const std::uint64_t needed = zero_map_granules(label.granules, label.version);
  const std::uint64_t from_scratch = std::min(needed, label.scratch.count - 1);
  FreeSpace free(label);
  if (free.granules() < needed - from_scratch) {
    throw UsageError(
        fmt::format("the pool needs {}MiB free to take up snapshots and thin disks", needed - from_scratch));
  }
  Extents place;
  if (from_scratch > 0) place.push_back({label.scratch.end() - from_scratch, from_scratch});
  label.freed = without(label.freed, in_order(free.extend(place, needed - from_scratch)));
  label.scratch.count -= from_scratch;
  if (const Extent old = label.zero_map.front(); old.end() == label.scratch.first) {
    label.scratch = {old.first, old.count + label.scratch.count};
  }
  label.zero_map = std::move(place);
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
    if (disk.size == 0) start_disk(label, disk, spec);
    check_provisioning(disk, spec);
    check_size(disk, spec.size);
    if (Extents* extents = is_new || spec.size > disk.size ? linear_space_of(label, disk) : nullptr) {
      const std::uint64_t held = granules_in(*extents);
      check_room(label, disk, spec.size, held + free.granules());
      append(pieces, free.extend(*extents, std::max(granules_for(spec.size), held) - held));
    }
    disk.size = spec.size;
    if (spec.settings) disk.settings = *spec.settings;
  }

  Extents gained = in_order(pieces);
  label.freed = without(label.freed, gained);
  return gained;
}

void check_fit(Label label, std::span<const DiskSpec> specs) {
  place_disks(label, specs);
  if (label.version == 1 && !label.maps.empty()) migrate_label(label);
  encode_label(label);
}

}  // namespace fairdisk::store
