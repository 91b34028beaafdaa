#include "core/engine/map/provisioner.h"

#include <algorithm>

#include "core/base/log.h"
#include "core/engine/map/served_map.h"
#include "core/store/map/sizing.h"

namespace fairdisk::engine {

using MemberKind = store::Member::Kind;

Provisioner::Provisioner(ServedMap& map) : Service(map.context.tasks), map_(map) {}

bool Provisioner::grows() const {
  return std::ranges::any_of(map_.blocks.members(), [](const store::Member& member) {
    return member.kind == MemberKind::thin_disk || member.kind == MemberKind::borrowing_snapshot;
  });
}

// Each extension costs a commit, so they get larger with the map.
std::uint64_t Provisioner::headroom() const {
  constexpr std::uint64_t kPartOfUsed = 16;
  constexpr std::uint64_t kMost = 256 * kMiB / store::kBlock;
  if (!grows() || map_.blocks.totals().used == 0) return 0;
  return std::clamp<std::uint64_t>(map_.blocks.totals().used / kPartOfUsed, store::kRegionBlocks, kMost);
}

std::uint64_t Provisioner::needed() const {
  return map_.blocks.totals().used + map_.blocks.allocator().pinned() + map_.blocks.promised();
}

std::uint64_t Provisioner::wanted_capacity() const { return needed() + 2 * headroom(); }

// While the pool changes, a new promise may be made from what is free now.
std::uint64_t Provisioner::blocks_open_to(MemberKind kind) const {
  const std::uint64_t free = map_.blocks.free();
  if (kind != MemberKind::thin_disk) return free;
  return map_.is_held() ? 0 : free - std::min(free, map_.blocks.promised());
}

bool Provisioner::pool_has_room_for(std::uint64_t capacity) const {
  const store::MapSize size =
      store::size_for(map_.record(), map_.blocks.members(), capacity, map_.blocks.totals().holes);
  return store::granules_short_of(map_.record(), size) <= map_.context.pool.free_granules();
}

Coroutine Provisioner::make_room(Task& waiter, MemberKind kind, std::uint32_t blocks) {
  store::Allocator& allocator = map_.blocks.allocator();
  if (map_.is_held() || map_.is_committing()) co_return co_await waiter.wait(map_.changed);
  if (blocks_open_to(kind) >= blocks && !allocator.fence().empty()) {
    allocator.set_fence({});
    co_return 0;
  }
  if (const std::uint64_t least = needed() + blocks; grows() && pool_has_room_for(least)) {
    least_ = std::max(least_.value_or(0), least);
    co_return co_await await_step(waiter);
  }
  if (allocator.pinned() > 0 && blocks_open_to(kind) + allocator.pinned() >= blocks) {
    if (map_.blocks.has_unconfirmed_frees()) co_return co_await map_.log.confirm(waiter);
    co_return co_await waiter.wait(map_.changed);
  }
  if (map_.blocks.pass_is_due() || map_.blocks.is_in_pass())
    co_return co_await map_.reclaimer.await_step(waiter);
  if (const store::Member* snapshot = first_to_drop(kind)) {
    to_drop_.insert(snapshot->uuid);
    co_return co_await await_step(waiter);
  }
  constexpr control::Duration kLookAgain = std::chrono::milliseconds(10);
  if (map_.context.pool.recall_space()) co_return co_await waiter.sleep_until(now() + kLookAgain);
  refusals_.report(now(),
                   "the pool is full, so writes to new blocks of thin disk {} fail; remove snapshots or "
                   "disks, or make the device larger",
                   map_.name());
  co_return ENOSPC;
}

// A snapshot that is within its limit stays, unless a reserved disk would fail for it.
const store::Member* Provisioner::first_to_drop(MemberKind writer) const {
  const store::Members& members = map_.blocks.members();
  auto found = std::ranges::find(members, MemberKind::borrowing_snapshot, &store::Member::kind);
  if (found == members.end() && writer == MemberKind::reserved_disk) {
    found = std::ranges::find(members, MemberKind::limited_snapshot, &store::Member::kind);
  }
  return found == members.end() ? nullptr : &*found;
}

bool Provisioner::has_room_for_holes(std::uint64_t holes) const {
  return map_.log_blocks() > 0 &&
         store::page_granules_for(store::granules_in(map_.record().data), holes) <= map_.page_granules();
}

Coroutine Provisioner::make_room_for_holes(Task& waiter) {
  if (!pool_has_room_for(0)) co_return ENOSPC;
  least_ = least_.value_or(0);
  co_return co_await await_step(waiter);
}

void Provisioner::consider(Disk* payer) {
  if (now() < resting_until_ || map_.is_closing()) return;
  for (const store::Member& member : map_.blocks.members()) {
    if (member.kind == MemberKind::limited_snapshot &&
        std::cmp_greater(member.usage.exclusive, member.limit)) {
      to_drop_.insert(member.uuid);
    }
  }
  if (running()) return;
  const std::uint64_t capacity = map_.blocks.allocator().capacity();
  if (payer != nullptr && headroom() > 0 && capacity < needed() + headroom() &&
      pool_has_room_for(capacity + 1)) {
    least_ = capacity + 1;
  }
  if (least_ || !to_drop_.empty()) demand(payer);
}

Coroutine Provisioner::run() {
  while (least_ || !to_drop_.empty()) {
    int error = co_await map_.await_label(*this);
    if (error == 0 && to_drop_.empty()) {
      error = co_await extend();
    } else if (error == 0) {
      error = co_await drop(to_drop_.extract(to_drop_.begin()).value());
    }
    if (error == 0) continue;
    least_.reset();
    to_drop_.clear();
    resting_until_ = now() + ServedMap::kRestAfterFailure;
    co_return error;
  }
  co_return 0;
}

// Blocks are pinned only for a moment, and nothing would return space that was taken for them.
Coroutine Provisioner::extend() {
  const std::uint64_t least = *least_;
  const std::uint64_t lasting = wanted_capacity() - map_.blocks.allocator().pinned();
  const std::uint64_t most = least == 0 ? 0 : std::max(least, lasting + store::kRegionBlocks);
  const store::MapChange change{.extension = {{least, most, map_.blocks.totals().holes}}};
  const int error = co_await map_.commit(*this, change);
  least_.reset();  // whoever has asked for more meanwhile plans again
  co_return error;
}

Coroutine Provisioner::drop(Uuid snapshot) {
  const auto member = std::ranges::find(map_.blocks.members(), snapshot, &store::Member::uuid);
  if (member == map_.blocks.members().end()) co_return 0;
  const char* why =
      member->kind == MemberKind::limited_snapshot ? "has outgrown its space" : "finds the pool full";
  const std::string name = map_.name_of(snapshot);
  const store::MapChange change{.dropped = snapshot};
  const int error = co_await map_.commit(*this, change);
  if (error == 0)
    log::error("snapshot {} {}, and is dropped: its data is gone; its disk is unharmed", name, why);
  co_return error;
}

}  // namespace fairdisk::engine
