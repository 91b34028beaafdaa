#include "core/engine/map/mapped_io.h"

#include <algorithm>

namespace fairdisk::engine {
namespace {

using control::Op;
using store::BlockMapping;
using store::BlockRun;
using store::BlockSet;

// Reading on through a gap of this many blocks costs less than one more request.
constexpr std::uint32_t kLongestGapRead = 16;

}  // namespace

MappedIo::MappedIo(TaskRunner& runner, Disk& disk, Listener& listener)
    : Task(runner), disk_(disk), listener_(listener) {
  add_payer(disk);
}

void MappedIo::start(ServedMap& map, const Request& request, control::Instant since,
                     control::Duration max_wait) {
  map_ = &map;
  request_ = request;
  region_ = request.offset / store::kGranule;
  run_ = {static_cast<std::uint32_t>(request.offset % store::kGranule / store::kBlock),
          static_cast<std::uint32_t>(request.length / store::kBlock)};
  since_ = since;
  max_wait_ = max_wait;
  const std::uint64_t block = request.offset / store::kBlock;
  stream_ =
      request.op == Op::write ? disk_.streams.follow(block, block + run_.count) : AppendStreams::Stream();
  if (request.op != Op::flush) return Task::start(request.op == Op::read ? read() : change());
  map.log.note_flush();
  Task::start(map.log.commit(*this));
}

Coroutine MappedIo::acquire(const RangeLocks::Lock& lock) {
  int error = 0;
  for (const RangeLocks::Lock* other = nullptr; error == 0 && (other = lock.obstacle()) != nullptr;) {
    if (other->is_move()) {
      error = co_await wait_for(map_->reclaimer, map_->locks.waiters(region_));
    } else {
      error = co_await wait(map_->locks.waiters(region_));
    }
  }
  co_return error;
}

// A step that needs no IO takes a turn of the loop, so that a long trim of nothing holds up nobody.
Coroutine MappedIo::send() {
  if (!has_transfers()) co_return co_await yield();
  first_transfer().command = listener_.take_command();
  co_return co_await transfer();
}

std::span<std::byte> MappedIo::data_of(BlockRun run) const {
  return {request_.data + (run.first - run_.first) * store::kBlock, run.count * store::kBlock};
}

BlockSet MappedIo::blocks_from(BlockMapping::Source source) const {
  BlockSet blocks;
  for (const BlockMapping& mapping : found_) {
    if (mapping.source == source) blocks |= BlockSet(mapping.blocks);
  }
  return blocks;
}

// Those that it has written since its last snapshot.
BlockSet MappedIo::own_blocks() const {
  const store::Version head = map_->blocks.members()[*disk_.member].view.head();
  BlockSet blocks;
  for (const BlockMapping& mapping : found_) {
    if (mapping.source == BlockMapping::Source::data && mapping.version == head)
      blocks |= BlockSet(mapping.blocks);
  }
  return blocks;
}

// A snapshot may be dropped at any wait, and its blocks given to others.
Coroutine MappedIo::read() {
  const RangeLocks::Lock lock(map_->locks, region_, BlockSet(run_), &disk_, false);
  const auto resolve = [this] {
    if (disk_.member) map_->blocks.resolve(*disk_.member, region_, run_, found_);
  };
  int error = 0;
  if (lock.obstacle() != nullptr) error = co_await acquire(lock);
  for (int failure = 0; error == 0;) {
    error = co_await map_->with_pages(*this, resolve);
    if (error != 0 || !disk_.member || !sees_undurable_data()) break;
    error = failure;
    if (error == 0) failure = co_await map_->log.commit(*this);
  }
  if (error == 0 && disk_.member) error = co_await read_fragments();
  co_return error == 0 && !disk_.member ? EIO : error;
}

// If a failed flush loses such data, its blocks show their last owner's.
bool MappedIo::sees_undurable_data() const {
  const store::BlockMap::Marks marks = map_->blocks.undurable(region_);
  if ((marks.moved & BlockSet(run_)).any()) return true;
  return marks.remapped.any() && map_->blocks.members()[*disk_.member].is_disk() &&
         (marks.remapped & own_blocks()).any();
}

BlockSet MappedIo::base_to_read() const {
  BlockSet blocks = blocks_from(BlockMapping::Source::base);
  if (!blocks.any() || !map_->is_scrubbed(region_)) return {};
  std::optional<std::uint32_t> end;
  BlockSet(blocks).for_each_run([&](BlockRun run) {
    if (end && run.first - *end <= kLongestGapRead) blocks |= BlockSet({*end, run.first - *end});
    end = run.end();
  });
  return blocks;
}

// What belongs in a gap that is read through goes to another buffer first.
Coroutine MappedIo::read_fragments() {
  using enum BlockMapping::Source;
  const BlockSet from_base = base_to_read();
  const auto in_gap = [&](const BlockMapping& each) {
    return each.source == data && from_base.find(each.blocks.first) == each.blocks.first;
  };
  const auto add_read = [this](store::DeviceRun place, std::byte* into) {
    add({Op::read, place.address * store::kBlock, place.count * store::kBlock, into});
  };
  from_base.for_each_run(
      [&](BlockRun run) { add_read(map_->place_of(region_, {run, base}), data_of(run).data()); });
  const BlockBuffer gaps((from_base & blocks_from(data)).count());
  std::byte* gap = gaps.bytes().data();
  for (const BlockMapping& mapping : found_) {
    if (mapping.source != data) continue;
    add_read(mapping.place(), in_gap(mapping) ? gap : data_of(mapping.blocks).data());
    if (in_gap(mapping)) gap += mapping.blocks.count * store::kBlock;
  }
  const int error = co_await send();

  gap = gaps.bytes().data();
  for (const BlockMapping& mapping : found_) {
    const std::span bytes = data_of(mapping.blocks);
    if (mapping.source == hole || (mapping.source == base && !from_base.any())) {
      std::ranges::fill(bytes, std::byte{0});
    } else if (in_gap(mapping)) {
      std::copy_n(std::exchange(gap, gap + bytes.size()), bytes.size(), bytes.begin());
    }
  }
  co_return error;
}

// It waits for space without its lock, since reclaiming may have to move those very blocks.
Coroutine MappedIo::change() {
  for (bool asked_for_holes = false;;) {
    Plan plan;
    int error = co_await try_change(plan);
    if (error == 0 && plan.obstacle == Plan::Obstacle::space) {
      const store::Member::Kind kind = map_->blocks.members()[*disk_.member].kind;
      error = co_await map_->provisioner.make_room(*this, kind, plan.redirected.count());
    } else if (error == ENOSPC && plan.unmapped.any() && !std::exchange(asked_for_holes, true)) {
      error = co_await map_->provisioner.make_room_for_holes(*this);
      if (error == ENOSPC) error = 0;
    } else if (error == ENOSPC && plan.unmapped.any()) {
      if (request_.op == Op::trim) co_return 0;
      request_.op = Op::write;
      request_.data = map_->context.device.zeros();
      error = 0;
    } else if (error == 0 && plan.obstacle == Plan::Obstacle::none) {
      if (plan.redirected.any() && stream_.is_established() && map_->log.has_small_commits())
        co_await copy_ahead();
      co_return 0;
    }
    if (error != 0 && error != EAGAIN) co_return error;
  }
}

Coroutine MappedIo::try_change(Plan& plan) {
  const RangeLocks::Lock lock(map_->locks, region_, BlockSet(run_), &disk_, true);
  Reservation reservation(*map_);
  const auto make_plan = [&] { plan_change(plan, reservation); };
  int error = 0;
  if (lock.obstacle() != nullptr) error = co_await acquire(lock);
  while (error == 0) {
    error = co_await map_->with_pages(*this, make_plan);
    if (error != 0 || plan.obstacle == Plan::Obstacle::space) break;
    if (plan.obstacle == Plan::Obstacle::none) co_return co_await carry_out(plan, reservation);
    if (plan.obstacle == Plan::Obstacle::unconfirmed) {
      error = co_await map_->log.confirm(*this);
    } else {
      error = co_await map_->scrub(*this, region_);
    }
  }
  co_return error;
}

void MappedIo::plan_change(Plan& plan, Reservation& reservation) {
  using enum BlockMapping::Source;
  store::BlockMap& blocks = map_->blocks;
  const store::Member::Kind kind = blocks.members()[*disk_.member].kind;
  blocks.resolve(*disk_.member, region_, run_, found_);
  const BlockSet all(run_);
  const BlockSet own = own_blocks();
  const BlockSet in_base = blocks_from(base);
  const BlockSet unscrubbed = in_base.any() && !map_->is_scrubbed(region_) ? in_base : BlockSet();
  const BlockSet holes = blocks_from(hole);
  const BlockSet exclusive = (own | holes) == all ? own : blocks.exclusive(*disk_.member, region_, run_);
  const BlockSet unconfirmed = blocks.unconfirmed(region_) & exclusive;

  plan = {};
  if (request_.op == Op::write) {
    // A log's last block is written again and again. While there is space to spare, that need not wait.
    // But each move needs a batch, so blocks that were copied ahead wait once.
    plan.redirected = all - exclusive;
    const bool was_copied = stream_.end <= stream_.copied_until;
    if (unconfirmed.any() && !request_.patches && !was_copied &&
        map_->provisioner.blocks_open_to(kind) >= run_.count + store::kRegionBlocks / 4) {
      plan.redirected |= unconfirmed & own;
    }
    plan.in_place = all - plan.redirected;
  } else {
    const BlockSet changing = all - holes - unscrubbed;
    plan.unmapped = changing - (kind == store::Member::Kind::thin_disk ? exclusive & in_base : exclusive);
    plan.in_place = changing - plan.unmapped;
    if (request_.op == Op::trim && !map_->context.device.capabilities().can_trim) plan.in_place = {};
  }

  remapped_.clear();
  // Zeroing a hole does nothing, so that hole must not be about to be rolled back.
  if (map_->log.is_stale() || map_->log.has_lost_writes() || (plan.in_place & unconfirmed).any()) {
    plan.obstacle = Plan::Obstacle::unconfirmed;
  } else if ((plan.in_place & unscrubbed).any()) {
    plan.obstacle = Plan::Obstacle::unscrubbed;
  } else if (plan.redirected.any() && (map_->provisioner.blocks_open_to(kind) < plan.redirected.count() ||
                                       !reservation.add(plan.redirected, remapped_))) {
    plan.obstacle = Plan::Obstacle::space;
  }
  plan.unmapped.for_each_run([this](BlockRun run) { remapped_.push_back({run, hole}); });
}

// Each commit of a journal would go to shared blocks, and so wait for a batch as well as for its own data. So
// the blocks that it comes to next are made its own in one go. It takes no more than the journal has covered,
// so that a snapshot holds at most twice what was written. This gives up at any obstacle.
Coroutine MappedIo::copy_ahead() {
  const std::uint64_t start = region_ * store::kRegionBlocks;
  const std::uint64_t end =
      std::min({2 * stream_.end - stream_.start, start + store::kRegionBlocks, disk_.size / store::kBlock});
  if (end <= stream_.end) co_return 0;
  run_ = {run_.end(), static_cast<std::uint32_t>(end - stream_.end)};
  const RangeLocks::Lock lock(map_->locks, region_, BlockSet(run_), &disk_, true);
  if (lock.obstacle() != nullptr) co_return 0;
  const auto find = [this] { find_shared_run(); };
  int error = co_await map_->with_pages(*this, find);
  if (error != 0 || run_.count == 0 || sees_undurable_data()) co_return error;

  const BlockBuffer buffer(run_.count);
  request_ = {.op = Op::write, .data = buffer.bytes().data()};
  error = co_await read_fragments();
  Plan plan;
  Reservation reservation(*map_);
  const auto make_plan = [&] { plan_change(plan, reservation); };
  if (error == 0) error = co_await map_->with_pages(*this, make_plan);
  if (error != 0 || plan.obstacle != Plan::Obstacle::none || plan.in_place.any()) co_return error;
  disk_.streams.note_copy(stream_.end, start + run_.end());
  co_return co_await carry_out(plan, reservation);
}

// Cuts the run at its first block that is a hole, or the disk's alone.
void MappedIo::find_shared_run() {
  map_->blocks.resolve(*disk_.member, region_, run_, found_);
  const BlockSet others =
      blocks_from(BlockMapping::Source::hole) | map_->blocks.exclusive(*disk_.member, region_, run_);
  run_.count = std::min(others.find(run_.first), run_.end()) - run_.first;
  if (run_.count > 0) map_->blocks.resolve(*disk_.member, region_, run_, found_);
}

Coroutine MappedIo::prewrite(std::uint64_t granule) {
  if (granule < map_->prewritten_end) co_return 0;
  map_->prewritten_end = granule + 1;
  Reservation reservation(*map_);
  const auto fill = [&] {
    for (const store::DeviceRun& run : reservation.add_rest_of(granule)) {
      add({Op::write, run.address * store::kBlock, run.count * store::kBlock, map_->context.device.zeros()});
    }
  };
  const int error = co_await map_->with_pages(*this, fill);
  if (error != 0) co_return error;
  co_return co_await transfer();
}

Coroutine MappedIo::carry_out(const Plan& plan, Reservation& reservation) {
  const bool writes_zeros = request_.op == Op::zero && !map_->context.device.capabilities().can_zero;
  for (const BlockMapping& mapping : found_) {
    (plan.in_place & BlockSet(mapping.blocks)).for_each_run([&](BlockRun run) {
      const std::uint64_t address =
          map_->place_of(region_, mapping).address + run.first - mapping.blocks.first;
      std::byte* data = request_.op == Op::write ? data_of(run).data() : map_->context.device.zeros();
      add({writes_zeros ? Op::write : request_.op, address * store::kBlock, run.count * store::kBlock, data,
           request_.fua, request_.no_hole});
    });
  }
  WrittenData written{.incarnation = map_->log.incarnation(), .reservation = &reservation};
  for (const BlockMapping& mapping : remapped_) {
    if (mapping.source == BlockMapping::Source::hole) continue;
    const std::span bytes = data_of(mapping.blocks);
    add({Op::write, mapping.address * store::kBlock, bytes.size(), bytes.data()});
    written.checks.push_back(store::data_check(mapping.place(), bytes));
  }
  int error = co_await send();
  if (error == 0 && !written.checks.empty() && map_->log.prewrites())
    error = co_await prewrite(remapped_.back().place().granule());
  if (error != 0 || remapped_.empty()) co_return error;
  const auto remap = [this] { return map_->blocks.remap(*disk_.member, region_, remapped_); };
  co_return co_await map_->record(*this, remap, &written, &disk_);
}

}  // namespace fairdisk::engine
