#include "core/engine/map/served_map.h"

#include <algorithm>

#include "core/base/log.h"

namespace fairdisk::engine {
namespace {

// A task's way of waiting for the Scrubber.
struct GranuleWait final : Scrubber::Waiter {
  void granule_settled(int errno_value) override { queue.wake_all(errno_value); }
  WaitQueue queue;
};

std::uint64_t bytes_of(std::int64_t blocks) {
  return static_cast<std::uint64_t>(std::max<std::int64_t>(blocks, 0)) * store::kBlock;
}

}  // namespace

bool Reservation::add(const store::BlockSet& blocks, store::BlockMappings& places) {
  std::vector<store::DeviceRun> runs;
  if (map_.blocks.free() < blocks.count() || !map_.blocks.allocator().allocate(blocks.count(), runs))
    return false;
  runs_.insert(runs_.end(), runs.begin(), runs.end());
  auto next = runs.begin();
  blocks.for_each_run([&](store::BlockRun left) {
    while (left.count > 0) {
      const std::uint32_t count = std::min(left.count, next->count);
      places.push_back({{left.first, count}, store::BlockMapping::Source::data, next->address});
      left = {left.first + count, left.count - count};
      *next = {next->address + count, next->count - count};
      if (next->count == 0) ++next;
    }
  });
  return true;
}

std::vector<store::DeviceRun> Reservation::add_rest_of(std::uint64_t granule) {
  std::vector<store::DeviceRun> runs;
  map_.blocks.allocator().free_in(granule).for_each_run([&](store::BlockRun run) {
    runs.push_back({granule * store::kRegionBlocks + run.first, run.count});
    map_.blocks.allocator().pin(runs_.emplace_back(runs.back()));
  });
  return runs;
}

void Reservation::clear() {
  if (runs_.empty()) return;
  for (const store::DeviceRun& run : std::exchange(runs_, {})) map_.blocks.allocator().unpin(run);
  map_.changed.wake_all();
}

ServedMap::ServedMap(MapContext& shared, store::OpenMap opened, std::shared_ptr<LinearSpace> base_space)
    : context(shared),
      base(std::move(base_space)),
      blocks(shared.cache, opened.state.record.checkpoint.root,
             {std::move(opened.replayed.changes), opened.replayed.totals}),
      record_(opened.state.record),
      damage_(std::move(opened.damage)),
      log(*this, std::move(opened.tail), opened.replayed.log_end) {
  for (const std::uint32_t page : opened.pages) blocks.table().tree.mark_page(page);
  adopt(std::move(opened.state));
  if (damage_.empty()) return;
  log::error(
      "the map of disk {} cannot be read, so its IO fails: {}; see `fairdisk verify`, and restart the daemon "
      "to try again",
      name(), damage_);
}

void ServedMap::adopt(store::MapState state) {
  if (state.record.log.empty()) {
    store::Table& table = blocks.table();
    table.durable = {};
    table.tree.clear();
    log.restart_at(state.record.checkpoint.log_start);
  }
  record_ = std::move(state.record);
  if (store::granules_in(record_.base) < base->granules) base->shrink(record_.base);
  names_ = std::move(state.names);
  pages_ = store::ExtentMap(record_.pages);
  set_page_granules(store::granules_in(record_.pages));
  log_blocks_ = store::granules_in(record_.log) * store::kRegionBlocks;
  if (blocks.allocator().space() != record_.data) blocks.allocator().set_space(record_.data);
  blocks.set_members(std::move(state.members), store::granules_in(record_.base));
  find_members();
  if (blocks.pass_is_due()) reclaimer.consider();
}

void ServedMap::set_page_granules(std::uint64_t granules) {
  page_granules_ = granules;
  blocks.table().tree.set_page_limit(granules * store::kRegionBlocks);
}

void ServedMap::withhold(const store::MapChange::Release& release) {
  store::Allocator& allocator = blocks.allocator();
  allocator.set_space(release.pages == 0 ? store::Extents()
                                         : store::without(allocator.space(), release.data));
  set_page_granules(release.pages);
  if (release.pages == 0) log_blocks_ = 0;
}

// A snapshot that has been dropped is no member, and is left with nothing to read.
void ServedMap::find_members() {
  std::map<Uuid, std::size_t> places;
  for (const store::Member& member : blocks.members()) places.emplace(member.uuid, places.size());
  std::erase_if(disks_, [&](Disk* disk) {
    const auto found = places.find(disk->uuid);
    const bool gone = found == places.end();
    disk->member = gone ? std::nullopt : std::optional(found->second);
    disk->map = gone ? nullptr : this;
    disk->linear = gone ? nullptr : base;
    return gone;
  });
}

void ServedMap::serve(Disk& disk) {
  disks_.push_back(&disk);
  find_members();
  reclaimer.consider();
}

bool ServedMap::is_clear_of(const Disk& disk) {
  if (log.has_author(disk)) log.commit_soon(&context.background);
  bool clear = !(committing_ && disk.map == this) && !log.has_author(disk);
  for (Service* service : services()) clear &= service->drop_payer(disk);
  return clear;
}

bool ServedMap::try_to_hold(const std::vector<Disk*>& paused) {
  for (Disk* disk : paused) {
    if (disk->map != this || !log.has_author(*disk)) continue;
    log.commit_soon(disk);
    return false;
  }
  if (log.is_stale()) log.commit_soon(nullptr);
  held_ = !committing_ && !log.is_stale();
  return held_;
}

void ServedMap::release() {
  held_ = false;
  changed.wake_all();
}

store::MapUsage ServedMap::usage() const {
  return {{blocks.totals().used + blocks.allocator().pinned(), blocks.totals().holes}, blocks.members()};
}

void ServedMap::close() {
  if (std::exchange(closing_, true)) return;
  for (Service* service : services()) {
    if (service != &log) service->cancel();
  }
  log.commit_soon(&context.background);
}

bool ServedMap::is_idle() const {
  return jobs == 0 && !log.running() && !checkpointer.running() && !provisioner.running() &&
         !reclaimer.running();
}

void ServedMap::describe(std::map<Uuid, SpaceStatistics>& into) const {
  for (const store::Member& member : blocks.members()) {
    SpaceStatistics& space = into[member.uuid];
    space.reclaiming = reclaimer.is_progressing();
    space.problem = damage_.empty() ? problem_ : damage_;
    if (!blocks.has_been_counted()) continue;
    space.used_bytes = bytes_of(member.usage.mapped);
    space.exclusive_bytes = bytes_of(member.usage.exclusive);
  }
}

store::DeviceRun ServedMap::place_of(std::uint64_t region, const store::BlockMapping& mapping) const {
  if (mapping.source == store::BlockMapping::Source::data) return mapping.place();
  return {base->extents.locate(region * store::kGranule).offset / store::kBlock + mapping.blocks.first,
          mapping.blocks.count};
}

// A checkpoint may have given the page to another while it was being read.
Coroutine ServedMap::load_page(Task& task, store::PageRef page) {
  store::Tree& tree = blocks.table().tree;
  const std::uint64_t checkpoint = record_.checkpoint.log_start;
  const BlockBuffer buffer(1);
  task.add({control::Op::read, page_offset(page.number), store::kBlock, buffer.bytes().data()});
  const int error = co_await task.transfer();
  if (error != 0 || tree.load(page, buffer.bytes()) || checkpoint != record_.checkpoint.log_start)
    co_return error;
  co_return report(task, fmt::format("page {} has the wrong checksum", page.number));
}

int ServedMap::report(const Task& task, const std::string& problem) {
  problem_ = problem;
  faults_.report(task.now(), "the map of disk {} is damaged: {}; see `fairdisk verify`", name(), problem);
  return EIO;
}

// EBUSY if the log has no room.
int ServedMap::try_to_apply(store::Transaction& transaction, WrittenData* data, Disk* author) {
  if (transaction.items.empty()) return 0;
  if (data != nullptr && data->incarnation != log.incarnation()) return EAGAIN;
  const std::uint64_t holes = transaction.totals.holes;
  if (holes > blocks.totals().holes && !provisioner.has_room_for_holes(holes)) return ENOSPC;
  if (data != nullptr)
    transaction.items.insert(transaction.items.end(), data->checks.begin(), data->checks.end());
  if (!log.has_room(transaction.items.size())) return EBUSY;

  log.append(transaction, author);
  blocks.apply(transaction);
  if (data != nullptr) data->reservation->forget();
  changed.wake_all();
  if (author == nullptr) return 0;
  provisioner.consider(author);
  if (!transaction.freed.empty() || blocks.pass_is_due()) reclaimer.consider();
  return 0;
}

Coroutine ServedMap::scrub(Task& task, std::uint64_t region) {
  int error = 0;
  while (error == 0 && !is_scrubbed(region)) {
    GranuleWait waiter;
    if (!context.scrubber.claim_or_wait(*base, region, waiter, task.first_payer().node)) {
      error = co_await task.wait(waiter.queue);
      continue;
    }
    const std::uint64_t failed_flushes = context.losses.failed_flushes();
    task.add({control::Op::write, base->extents.locate(region * store::kGranule).offset, store::kGranule,
              context.device.zeros()});
    error = co_await task.transfer();
    context.scrubber.release(*base, region, error, failed_flushes);
  }
  co_return error;
}

Coroutine ServedMap::await_label(Task& task) {
  int error = co_await PoolWorker::charge(task);
  while (error == 0 && (held_ || committing_)) error = co_await task.wait(changed);
  co_return task.cancelled() ? ECANCELED : error;
}

Coroutine ServedMap::commit(Task& task, const store::MapChange& change) {
  committing_ = true;
  std::optional<store::MapState> state;
  const int error = co_await context.pool_worker.commit(task, record_.uuid, change, state);
  committing_ = false;
  changed.wake_all();
  if (error == 0 && state) {
    adopt(std::move(*state));
  } else if (error == 0) {
    for (Disk* disk : std::exchange(disks_, {})) disk->map = nullptr;
    dissolved_ = true;
    context.dissolved.push_back(this);
    close();
  }
  co_return error;
}

}  // namespace fairdisk::engine
