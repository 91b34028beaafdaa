// reclaimer_release.cc has how space goes back to the pool.
#include "core/engine/map/reclaimer.h"

#include "core/engine/map/served_map.h"

namespace fairdisk::engine {
namespace {

using control::Op;

// Between two runs, so that a stream of trims or removals shares them.
constexpr control::Duration kRestBetweenRuns = std::chrono::milliseconds(100);

// A slice takes the issue thread about 50 µs. The pause leaves four fifths of that thread to tenants.
constexpr std::size_t kWorkInSlice = 2048;
constexpr std::size_t kWorkOfRegion = 64;
constexpr control::Duration kPauseAfterSlice = std::chrono::microseconds(200);

}  // namespace

Reclaimer::Reclaimer(ServedMap& map) : Service(map.context.tasks), map_(map) {}

void Reclaimer::consider() {
  if (map_.is_closing() || !map_.damage().empty()) return;
  if (has_space_to_give(map_.provisioner.headroom() / store::kRegionBlocks)) {
    due_ = true;
    compacted_ = false;
  }
  if (!running() && (due_ || map_.blocks.pass_is_due())) demand();
}

Coroutine Reclaimer::run() {
  compacted_ = false;
  while (due_ || map_.blocks.pass_is_due()) {
    if (cancelled()) co_return ECANCELED;
    if (now() < resting_until_ && !is_awaited()) {
      co_await sleep_until(resting_until_);
      continue;
    }
    int error = 0;
    if (map_.blocks.pass_is_due()) error = co_await pass();
    if (error == 0) {
      end_step(0);
      error = co_await give_back();
    }
    failing_ = error != 0;
    due_ |= failing_;
    resting_until_ = now() + (error != 0 ? ServedMap::kRestAfterFailure : kRestBetweenRuns);
    end_step(error);
  }
  co_return 0;
}

Coroutine Reclaimer::pass() {
  map_.blocks.begin_pass();
  std::optional<std::uint64_t> region;
  std::size_t work = 0;
  const auto find_next = [&] { region = map_.blocks.next_region(); };
  const auto count = [&] { work = map_.blocks.finish_region(); };
  for (;;) {
    int error = co_await map_.with_pages(*this, find_next);
    if (error == 0 && !region) break;
    if (error == 0) error = co_await reclaim(*region);
    if (error == 0) error = co_await map_.with_pages(*this, count);
    if (error == 0) error = co_await pace(kWorkOfRegion + work);
    if (error == 0) continue;
    map_.blocks.abandon_pass();
    co_return error;
  }
  map_.provisioner.consider(nullptr);
  co_return 0;
}

Coroutine Reclaimer::pace(std::size_t work) {
  const bool awaited = is_awaited();
  end_step(0);
  work_ += work;
  if (work_ < kWorkInSlice) co_return co_await requeue();
  const auto slices = static_cast<std::int64_t>(std::exchange(work_, 0) / kWorkInSlice);
  if (awaited) co_return co_await yield();
  co_return co_await sleep_until(now() + slices * kPauseAfterSlice);
}

Coroutine Reclaimer::reclaim(std::uint64_t region) {
  bool found = true;
  const auto collect = [&] {
    store::Transaction garbage = map_.blocks.collect(region);
    found = !garbage.items.empty();
    return garbage;
  };
  while (found) {
    const int error = co_await map_.record(*this, collect);
    if (error != 0) co_return error;
  }

  store::BlockSet wanted;
  const auto survey = [&] {
    wanted = {};
    for (const store::Move& move : map_.blocks.plan_moves(region, store::BlockSet(store::kWholeRegion))) {
      wanted |= store::BlockSet(move.from.blocks);
    }
  };
  for (;;) {
    int error = co_await map_.with_pages(*this, survey);
    if (error != 0 || !wanted.any()) co_return error;
    if (const store::BlockSet idle = wanted - map_.locks.in_use(region); idle.any()) {
      error = co_await move_some(region, idle);
    } else {
      error = co_await wait(map_.locks.waiters(region));
    }
    if (error != 0 && error != EAGAIN && error != EOPNOTSUPP) co_return error;
  }
}

// The base is overwritten before the move is recorded, so it must be durable that nobody sees it.
Coroutine Reclaimer::move_some(std::uint64_t region, store::BlockSet idle) {
  const RangeLocks::Lock lock(map_.locks, region, idle, nullptr, true);
  int error = 0;
  if ((map_.blocks.unconfirmed(region) & idle).any()) error = co_await map_.log.confirm(*this);

  std::vector<store::Move> moves;
  Reservation reservation(map_);
  std::uint64_t incarnation = 0;
  const auto plan = [&] {
    incarnation = map_.log.incarnation();
    reservation.clear();
    moves = map_.blocks.plan_moves(region, idle);
    if (find_room(moves, reservation)) return;
    map_.blocks.allocator().set_fence({});
    moves.clear();
  };
  if (error == 0) error = co_await map_.with_pages(*this, plan);
  if (error != 0 || moves.empty()) co_return error;

  WrittenData written{.incarnation = incarnation, .reservation = &reservation};
  error = co_await copy(region, moves, written.checks);
  const auto apply = [&] { return map_.blocks.move(region, moves); };
  if (error == 0) error = co_await map_.record(*this, apply, &written);
  co_return error;
}

bool Reclaimer::find_room(std::vector<store::Move>& moves, Reservation& reservation) {
  std::vector<store::Move> placed;
  for (const store::Move& move : moves) {
    if (move.to.source == store::BlockMapping::Source::base) {
      placed.push_back(move);
      continue;
    }
    store::BlockMappings places;
    if (!reservation.add(store::BlockSet(move.from.blocks), places)) return false;
    for (const store::BlockMapping& place : places) {
      store::Move& part = placed.emplace_back(store::Move{move.from, place});
      part.from.address += place.blocks.first - move.from.blocks.first;
      part.from.blocks = place.blocks;
    }
  }
  moves = std::move(placed);
  return true;
}

// A base that is unscrubbed reads as zeros already.
Coroutine Reclaimer::copy(std::uint64_t region, const std::vector<store::Move>& moves, store::Items& checks) {
  using enum store::BlockMapping::Source;
  const BlockBuffer buffer(store::kRegionBlocks);
  bool fills_base = false;
  for (const store::Move& move : moves) {
    const std::span bytes = buffer.blocks(move.from.blocks);
    if (move.from.source == hole) {
      std::ranges::fill(bytes, std::byte{0});
      continue;
    }
    add({Op::read, move.from.address * store::kBlock, bytes.size(), bytes.data()});
    fills_base |= move.to.source == base;
  }
  int error = co_await transfer();
  if (error == 0 && fills_base) error = co_await map_.scrub(*this, region);
  if (error != 0) co_return error;

  for (const store::Move& move : moves) {
    if (move.from.source == hole && !map_.is_scrubbed(region)) continue;
    const std::span bytes = buffer.blocks(move.from.blocks);
    const store::DeviceRun place = map_.place_of(region, move.to);
    const bool zeroes = move.from.source == hole && map_.context.device.capabilities().can_zero;
    add({zeroes ? Op::zero : Op::write, place.address * store::kBlock, bytes.size(), bytes.data()});
    checks.push_back(store::data_check(place, bytes));
  }
  co_return co_await transfer();
}

}  // namespace fairdisk::engine
