#include "core/base/error.h"
#include "core/base/log.h"
#include "core/store/pool.h"

namespace fairdisk::store {

MapState Pool::state_of(const MapRecord& map) const {
  MapState state{map, members_of(label_, map.uuid)};
  for (const Member& member : state.members) {
    state.names[member.uuid] = member.is_disk() ? label_.find(member.uuid)->name
                                                : label_.name_of(*label_.find_snapshot(member.uuid));
  }
  return state;
}

void Pool::on_full(std::function<bool(const Label&)> listener) {
  const std::lock_guard held(publishing_);
  full_listener_ = std::move(listener);
}

bool Pool::recall_space() const {
  const std::lock_guard held(publishing_);
  return full_listener_ && full_listener_(*published_);
}

MapState Pool::map_state(const Uuid& map) const {
  const std::lock_guard held(mutex_);
  return state_of(*label_.find_map(map));
}

OpenMap Pool::open_map(const Uuid& map, MapAge age) {
  const std::lock_guard held(mutex_);
  OpenMap opened{.state = state_of(*label_.find_map(map)),
                 .tail = ordering::map_record(run_directory_, map, kLogTailSize)};
  const auto note_loss = [&] {
    for (const Member& member : opened.state.members) {
      if (member.is_disk()) ++losses_.of(member.uuid).losses;
    }
  };
  try {
    if (age != MapAge::fresh) recover_map(*device_, opened, note_loss);
  } catch (const Error& error) {
    opened.damage = error.what();
    opened.tail = Mapping::anonymous(kLogTailSize);  // the next start needs the file as it is
  }
  return opened;
}

// A writer may be waiting for this, so it does not wait for erasing unless no other space is left.
std::optional<MapState> Pool::change_map(const Uuid& map, const MapChange& change) {
  std::unique_lock held(mutex_);
  Label next = label_;
  Extents gained = apply_map_change(next, map, change, erasing_);
  if (change.extension && gained.empty() && !erasing_.empty()) {
    await_erasing(held);
    next = label_;
    gained = apply_map_change(next, map, change, erasing_);
  }
  take_for_maps(gained);
  const bool is_short = is_nearly_full(next.capacity() - next.free_bytes(), next.capacity());
  if (!gained.empty() && !std::exchange(warned_of_space_, is_short) && is_short) {
    log::warn("the pool has only {}MiB free; when that is gone, thin disks' writes to new blocks fail",
              next.free_bytes() / kMiB);
  }
  if (change.release) {
    const Extent written{0, change.release->unwritten_from};
    const Extents data = without(label_.find_map(map)->data, {&written, 1});
    const Extents left_clean = in_both(in_both(data, unwritten_), next.freed);
    next.freed = without(next.freed, left_clean);
    unwritten_ = without(unwritten_, left_clean);
  }
  commit(std::move(next));
  return change.dissolved ? std::nullopt : std::optional(state_of(*label_.find_map(map)));
}

void Pool::take_for_maps(const Extents& gained) {
  for (const Extent& extent : gained) device_->reserve(extent.offset(), extent.bytes());
  erased_ = without(erased_, gained);
  unwritten_ = without(unwritten_, gained);
  append(unwritten_, without(gained, label_.freed));
  unwritten_ = in_order(std::move(unwritten_));
}

}  // namespace fairdisk::store
