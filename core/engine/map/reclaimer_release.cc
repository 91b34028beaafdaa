#include <algorithm>
#include <ranges>

#include "core/engine/map/reclaimer.h"
#include "core/engine/map/served_map.h"
#include "core/store/map/sizing.h"

namespace fairdisk::engine {
namespace {

// Granules that are searched in one turn.
constexpr std::uint64_t kSearchStep = 1024;

// Each extent takes room in the label, so a map gives back no piece under this part of its space.
constexpr std::uint64_t kSmallestPiece = 4096;

// Blocks are moved to empty granules only if that gains this part of the map's space.
constexpr std::uint64_t kWorthCompacting = 32;

}  // namespace

std::uint64_t Reclaimer::surplus() const {
  const std::uint64_t held = map_.blocks.allocator().capacity() / store::kRegionBlocks;
  return held - std::min(held, store::granules_for(map_.provisioner.wanted_capacity() * store::kBlock));
}

bool Reclaimer::is_empty() const {
  return map_.blocks.totals() == store::MapTotals() && map_.blocks.promised() == 0;
}

// A larger member has gone.
bool Reclaimer::base_is_too_long() const {
  return map_.base->granules > store::largest_granules(map_.blocks.members());
}

// Only while its disk is served, so that it cannot happen while that is being added.
bool Reclaimer::can_dissolve() const {
  const store::Members& members = map_.blocks.members();
  return members.size() == 1 && members.front().kind == store::Member::Kind::reserved_disk &&
         map_.serves_any() && store::largest_granules(members) == map_.base->granules;
}

// What is pinned counts as soon as it has been confirmed.
bool Reclaimer::has_space_to_give(std::uint64_t more_than) const {
  if (base_is_too_long()) return true;
  if (is_empty()) return !map_.record().log.empty() || can_dissolve();
  const std::uint64_t capacity = map_.blocks.allocator().capacity() + map_.blocks.allocator().pinned();
  return capacity >= map_.provisioner.wanted_capacity() + (more_than + 1) * store::kRegionBlocks;
}

Coroutine Reclaimer::give_back() {
  due_ = false;
  if (!has_space_to_give(0) && !store::has_unused_versions(map_.blocks.members())) co_return 0;
  store::Allocator& allocator = map_.blocks.allocator();
  store::Extents empty;
  int error = co_await map_.log.confirm(*this);
  if (error == 0 && is_empty() && !map_.checkpointer.is_idle())
    error = co_await map_.checkpointer.await_step(*this);
  allocator.begin_search();
  if (error == 0 && surplus() > 0) error = co_await find_empty(empty);
  if (error == 0) error = co_await map_.await_label(*this);
  empty = allocator.end_search(empty);
  if (error != 0) co_return error;

  const store::MapChange change = plan_release(empty);
  if (change.release) map_.withhold(*change.release);
  due_ |= base_is_too_long();  // until the scrubber has let go of it
  if (change.release || change.swept || change.shortened) error = co_await map_.commit(*this, change);
  allocator.set_fence({});
  compacted_ &= !change.release;  // it may go on for as long as it gains something
  const std::uint64_t held = store::granules_in(allocator.space());
  if (error != 0 || surplus() <= held / kWorthCompacting || std::exchange(compacted_, true)) co_return error;

  store::Extents kept = allocator.space();
  allocator.set_fence(store::cut_off(kept, held - surplus()));
  map_.blocks.ask_for_pass();
  co_return 0;
}

Coroutine Reclaimer::find_empty(store::Extents& empty) {
  const store::Extents space = map_.blocks.allocator().space();
  store::Extent step;
  const auto search = [&] { map_.blocks.allocator().find_empty(step, empty); };
  for (const store::Extent& extent : space) {
    for (step = {extent.first, 0}; step.end() < extent.end();) {
      step = {step.end(), std::min(kSearchStep, extent.end() - step.end())};
      int error = co_await map_.with_pages(*this, search);
      if (error == 0) error = co_await pace(step.count);
      if (error != 0) co_return error;
    }
  }
  co_return 0;
}

store::MapChange Reclaimer::plan_release(const store::Extents& empty) const {
  const store::Allocator& allocator = map_.blocks.allocator();
  store::MapChange change{
      .swept = !map_.blocks.pass_is_due() && store::has_unused_versions(map_.blocks.members()),
      .shortened = !map_.blocks.pass_is_due() && base_is_too_long() && map_.base->scrub.granules_left() == 0};
  store::MapChange::Release release{.log_end = map_.log.durable_end(),
                                    .unwritten_from = allocator.high_water()};
  if (is_empty() && (!map_.record().log.empty() || can_dissolve()) && allocator.pinned() == 0 &&
      map_.blocks.is_confirmed() && !map_.log.is_dirty() && map_.checkpointer.is_idle()) {
    change.release = release;
    change.dissolved = can_dissolve();
    return change;
  }

  const std::uint64_t held = store::granules_in(allocator.space());
  std::uint64_t left = surplus();
  for (const store::Extent& extent : std::views::reverse(empty)) {
    const std::uint64_t count = std::min(extent.count, left);
    if (count <= held / kSmallestPiece) continue;
    release.data.push_back({extent.end() - count, count});
    left -= count;
  }
  if (release.data.empty()) return change;
  std::ranges::reverse(release.data);
  const std::uint64_t needed = store::page_granules_for(held - store::granules_in(release.data),
                                                        store::holes_ahead_of(map_.blocks.totals().holes));
  const std::uint64_t in_use = store::granules_for(map_.blocks.table().tree.pages_end() * store::kBlock);
  release.pages = std::min(std::max(needed, in_use), map_.page_granules());
  if (!map_.checkpointer.is_idle()) release.pages = map_.page_granules();
  change.release = release;
  return change;
}

}  // namespace fairdisk::engine
