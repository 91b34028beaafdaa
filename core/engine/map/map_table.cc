#include "core/engine/map/map_table.h"

#include <algorithm>

namespace fairdisk::engine {

MapTable::MapTable(Runtime& runtime, store::Pool& pool, DeviceQueue& device,
                   ordering::ThreadFlushQueue& flushes, Scrubber& scrubber, control::NodeId reclaiming)
    : context_{.pool = pool,
               .losses = pool.losses(),
               .device = device,
               .flushes = flushes,
               .scrubber = scrubber,
               .limits = runtime.map_limits(),

               .background = {.name = "(snapshots)", .node = reclaiming},
               .tasks = TaskRunner(runtime.now(), device, context_.background),
               .pool_worker = PoolWorker(runtime, pool),
               .hole_seeker = TaskWorker(runtime, "seeking holes")} {}

ServedMap* MapTable::find(const Uuid& map) {
  const auto found = by_uuid_.find(map);
  return found == by_uuid_.end() || found->second->is_dissolved() ? nullptr : found->second;
}

void MapTable::open(WithUnscrubbed<store::OpenMap> opened, Disk* plain) {
  const store::MapState& state = opened.state.state;
  const Uuid uuid = state.record.uuid;
  const std::shared_ptr<LinearSpace> base =
      plain != nullptr
          ? plain->linear
          : std::make_shared<LinearSpace>(LinearSpace{state.names.at(state.members.front().uuid)});
  base->grow(state.record.base, opened.unscrubbed);
  context_.scrubber.enlist(*base);
  ServedMap& map = maps_.emplace_back(context_, std::move(opened.state), base);
  by_uuid_.emplace(uuid, &map);
  if (plain != nullptr) map.serve(*plain);
}

void MapTable::adopt(WithUnscrubbed<store::MapState> changed) {
  ServedMap* map = find(changed.state.record.uuid);
  if (map == nullptr) return;
  map->base->grow(changed.state.record.base, changed.unscrubbed);
  context_.scrubber.enlist(*map->base);
  map->adopt(std::move(changed.state));
}

bool MapTable::try_to_hold(const store::ChangeScope& scope, const std::vector<Disk*>& paused,
                           store::MapUsages& usages) {
  bool all = true;
  for (const Uuid& uuid : scope.held) {
    ServedMap* map = find(uuid);
    if (map == nullptr) continue;
    if (scope.closed.contains(uuid)) {
      all &= try_to_remove(*map);
    } else if (map->try_to_hold(paused)) {
      if (std::ranges::count(held_, map) == 0) held_.push_back(map);
      usages[uuid] = map->usage();
    } else {
      all = false;
    }
  }
  return all;
}

void MapTable::release_all() {
  for (ServedMap* map : std::exchange(held_, {})) map->release();
}

bool MapTable::try_to_remove(ServedMap& map) {
  map.close();
  if (!map.is_dissolved()) context_.scrubber.withdraw(*map.base);
  if (!map.is_idle() || (!map.is_dissolved() && map.base->scrub.has_claims())) return false;
  by_uuid_.erase(map.record().uuid);
  maps_.remove_if([&map](const ServedMap& each) { return &each == &map; });
  return true;
}

// A snapshot that has been dropped no longer knows its map.
bool MapTable::is_clear_of(const Disk& disk) {
  bool clear = true;
  for (ServedMap& map : maps_) clear &= map.is_clear_of(disk);
  return clear;
}

void MapTable::begin_turn() {
  context_.pool_worker.collect();
  context_.hole_seeker.collect();
  context_.tasks.begin_turn();
  std::erase_if(context_.dissolved, [this](ServedMap* map) { return try_to_remove(*map); });
}

void MapTable::close_all() { std::ranges::for_each(maps_, &ServedMap::close); }

bool MapTable::idle() const { return std::ranges::all_of(maps_, &ServedMap::is_idle); }

bool MapTable::has_undurable() const {
  return std::ranges::any_of(maps_, [](const ServedMap& map) { return map.log.is_dirty(); });
}

void MapTable::describe(std::map<Uuid, SpaceStatistics>& into) const {
  for (const ServedMap& map : maps_) {
    if (!map.is_dissolved()) map.describe(into);
  }
}

}  // namespace fairdisk::engine
