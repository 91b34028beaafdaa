#include "core/store/map_space.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/base/error.h"
#include "core/store/free_space.h"
#include "core/store/map/sizing.h"

namespace fairdisk::store {
namespace {

// Of clones of clones, or reverts to snapshots that were taken after reverts, while those are all kept.
constexpr std::size_t kLongestView = 256;

Member member_from(const SnapshotRecord& snapshot, const DiskRecord& disk) {
  Member member{snapshot.uuid, Member::Kind::snapshot, snapshot.view, blocks_for(snapshot.size)};
  if (snapshot.borrows) {
    member.kind = Member::Kind::borrowing_snapshot;
  } else if (snapshot.space) {
    member.kind = Member::Kind::limited_snapshot;
    member.limit = blocks_for(*snapshot.space);
    member.reserved = disk.thin ? 0 : member.limit;
  }
  return member;
}

View without_unused_versions(const View& view, std::span<const Member> members) {
  View joined{{view.ranges.front()}};
  for (const View::Range& next : std::span(view.ranges).subspan(1)) {
    const auto sees_gap = [&](const Member& each) {
      return each.view.sees_any(joined.ranges.back().last + 1, next.first - 1);
    };
    if (std::ranges::any_of(members, sees_gap)) {
      joined.ranges.push_back(next);
    } else {
      joined.ranges.back().last = next.last;
    }
  }
  return joined;
}

void sweep(Label& label, const Uuid& map) {
  const Members members = members_of(label, map);
  for (const Member& member : members) {
    View& view = member.is_disk() ? label.find(member.uuid)->view : label.find_snapshot(member.uuid)->view;
    view = without_unused_versions(view, members);
  }
}

// Near the end of the pool, a map takes only part of what is left, which others may need as much.
Extents extend(Label& label, MapRecord& map, const MapChange::Extension& wanted,
               std::span<const Extent> avoided) {
  constexpr std::uint64_t kPartOfFree = 4;
  const Members members = members_of(label, map.uuid);
  const std::uint64_t free = FreeSpace(label, avoided).granules();
  const std::uint64_t most = std::min(wanted.most, wanted.least + free / kPartOfFree * kRegionBlocks);
  for (const std::uint64_t blocks : {most, wanted.least}) {
    const MapSize size = size_for(map, members, blocks, wanted.holes);
    if (granules_short_of(map, size) <= free) return provide(label, map, size, avoided);
  }
  return {};
}

void release(Label& label, MapRecord& map, const MapChange::Release& given) {
  if (given.pages == 0) {
    for (Extents* part : {&map.data, &map.pages, &map.log}) add_freed(label, std::exchange(*part, {}));
    map.checkpoint = {.log_start = given.log_end + 1};
    return;
  }
  add_freed(label, given.data);
  map.data = without(map.data, given.data);
  add_freed(label, cut_off(map.pages, given.pages));
}

void dissolve(Label& label, const MapRecord& map) {
  DiskRecord& disk = *std::ranges::find(label.disks, map.uuid, &DiskRecord::map);
  disk.extents = map.base;
  disk.unscrubbed = map.unscrubbed;
  disk.view = {};
  std::erase_if(label.maps, [&](const MapRecord& each) { return each.uuid == disk.map; });
  disk.map.reset();
}

}  // namespace

Members members_of(const Label& label, const Uuid& map) {
  Members members;
  std::map<Uuid, const DiskRecord*> disks;
  for (const DiskRecord& disk : label.disks) {
    if (disk.map != map) continue;
    disks.emplace(disk.uuid, &disk);
    members.push_back({disk.uuid, disk.thin ? Member::Kind::thin_disk : Member::Kind::reserved_disk,
                       disk.view, blocks_for(disk.size)});
  }
  for (const SnapshotRecord& snapshot : label.snapshots) {
    const auto disk = disks.find(snapshot.disk);
    if (disk != disks.end() && !snapshot.dropped) members.push_back(member_from(snapshot, *disk->second));
  }
  return members;
}

View start_branch(Label& label, const SnapshotRecord& snapshot) {
  const std::string name = label.name_of(snapshot);
  if (snapshot.dropped) throw UsageError(fmt::format("snapshot {} was dropped, and holds no data", name));
  MapRecord& map = *label.find_map(*label.find(snapshot.disk)->map);
  if (snapshot.view.ranges.size() >= kLongestView || map.branches >> (kVersionBits - kEpochBits) != 0) {
    throw UsageError(fmt::format(
        "snapshot {} descends from too many clones and reverts; remove older ones, or copy it to a new disk",
        name));
  }
  return snapshot.view.branch(map.branches++);
}

void drop_snapshot(Label& label, const Uuid& snapshot) {
  if (SnapshotRecord* record = label.find_snapshot(snapshot)) {
    record->dropped = true;
    record->view = {};
  }
}

MapSize size_for(const MapRecord& map, std::span<const Member> members, std::uint64_t blocks,
                 std::uint64_t holes) {
  const std::uint64_t data = std::max(granules_for(blocks * kBlock), granules_in(map.data));
  const std::uint64_t largest = std::ranges::max_element(members, {}, &Member::blocks)->blocks;
  return {data, std::max(page_granules_for(data, holes_ahead_of(holes)), granules_in(map.pages)),
          map.log.empty() ? log_granules_for(largest) : granules_in(map.log)};
}

std::uint64_t granules_short_of(const MapRecord& map, const MapSize& size) {
  return size.data + size.pages + size.log - granules_in(map.data) - granules_in(map.pages) -
         granules_in(map.log);
}

Extents provide(Label& label, MapRecord& map, const MapSize& size, std::span<const Extent> avoided) {
  FreeSpace free(label, avoided);
  Extents gained;
  for (const auto& [part, granules] :
       {std::pair(&map.log, size.log), {&map.pages, size.pages}, {&map.data, size.data}}) {
    append(gained, free.extend(*part, granules - granules_in(*part)));
  }
  map.data = in_order(map.data);
  gained = in_order(gained);
  label.freed = without(label.freed, gained);
  return gained;
}

Extents apply_map_change(Label& label, const Uuid& uuid, const MapChange& change,
                         std::span<const Extent> avoided) {
  MapRecord& map = *label.find_map(uuid);
  if (change.extension) return extend(label, map, *change.extension, avoided);
  if (change.checkpoint) map.checkpoint = *change.checkpoint;
  if (change.release) release(label, map, *change.release);
  if (change.dropped) drop_snapshot(label, *change.dropped);
  if (change.swept) sweep(label, uuid);
  if (change.shortened) add_freed(label, cut_off(map.base, largest_granules(members_of(label, uuid))));
  if (change.dissolved) dissolve(label, map);
  return {};
}

std::uint64_t largest_granules(std::span<const Member> members) {
  return granules_for(std::ranges::max_element(members, {}, &Member::blocks)->blocks * kBlock);
}

bool has_unused_versions(std::span<const Member> members) {
  return std::ranges::any_of(
      members, [&](const Member& each) { return without_unused_versions(each.view, members) != each.view; });
}

}  // namespace fairdisk::store
