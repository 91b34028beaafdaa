#include "core/engine/issue/issue_loop.h"

#include <fmt/core.h>

#include <algorithm>
#include <thread>
#include <utility>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/store/pool.h"

namespace fairdisk::engine {

using control::Duration;
using control::Instant;

LoadedDisk load_disk(store::Pool& pool, const Uuid& uuid) {
  const std::shared_ptr<const store::Label> label = pool.shared_label();
  const store::SnapshotRecord* snapshot = label->find_snapshot(uuid);
  const store::DiskRecord* stored = label->find(snapshot != nullptr ? snapshot->disk : uuid);
  if (stored == nullptr) throw UsageError(fmt::format("the pool has no disk {}", uuid.text()));
  const std::string name = snapshot != nullptr ? label->name_of(*snapshot) : stored->name;
  LoadedDisk loaded{{.uuid = uuid,
                     .name = name,
                     .size = snapshot != nullptr ? snapshot->size : stored->size,
                     .lease = Lease(name, pool.losses(), uuid)},
                    stored->map};
  loaded.disk.flushes.record = &pool.losses().of(uuid);
  if (snapshot == nullptr && !stored->map) {
    loaded.disk.linear = std::make_shared<LinearSpace>(LinearSpace{name});
    loaded.disk.linear->grow(stored->extents, pool.unscrubbed(uuid));
  }
  return loaded;
}

IssueLoop::IssueLoop(Runtime& runtime, store::Pool& pool, FaultCounts& faults, Link& link,
                     BackgroundNodes background)
    : runtime_(runtime),
      link_(link),
      flushes_([&link](CompletionHandler& waiter) { link.flush(waiter); }, DeviceQueue::kMaxPieces),
      device_(runtime, pool.device(), pool.losses(), faults, link, flushes_),
      scrubber_(runtime, pool, background.scrubbing, device_),
      eraser_(background.scrubbing, device_),
      maps_(runtime, pool, device_, flushes_, scrubber_, background.reclaiming),
      context_{runtime.now(), device_, flushes_, scrubber_, pool.file(), maps_.context()},
      connections_(context_) {
  link.open(runtime);
}

int IssueLoop::run() {
  for (;;) {
    wait(time_to_sleep());  // submits the last turn's batch
    if (const std::optional<int> error = turn()) return *error;
  }
}

std::optional<int> IssueLoop::turn() {
  runtime_.begin_turn();
  ring_.reap();  // steps end, commands are answered, doorbells have connections polled
  device_.collect_discards();
  if (!runtime_.serve_calls()) {
    serving_ = false;
    connections_.close_all();
    scrubber_.withdraw_all();
    eraser_.withdraw();
  }
  scrubber_.collect();
  maps_.begin_turn();
  connections_.take_commands();
  connections_.review_deferred();
  link_.receive();
  context_.resume_ready_jobs();
  scrubber_.proceed();

  device_.issue();
  link_.send();
  connections_.free_ended();
  return serving_ ? std::nullopt : wind_down();
}

std::optional<int> IssueLoop::wind_down() {
  if (!connections_.empty()) return std::nullopt;
  maps_.close_all();
  if (!maps_.idle() || !scrubber_.idle() || !eraser_.idle()) return std::nullopt;
  if (!std::exchange(last_flush_sent_, true)) {
    flushes_.request(*this);
    flushes_.submit();
    link_.send();
  }
  if (!last_flush_error_ || !link_.finish()) return std::nullopt;
  return maps_.has_undurable() ? EIO : *last_flush_error_;
}

void IssueLoop::wait(std::optional<Duration> timeout) {
  if ((timeout && *timeout <= SpinPolicy::kLongest) || !spin_.should_spin(device_.at_device())) {
    return ring_.enter(timeout);
  }
  ring_.enter(Duration::zero());
  const Instant began = runtime_.read_clock();
  Duration spent{};
  Duration longest_absence{};
  while (!ring_.has_completions() && spent < SpinPolicy::kLongest) {
    std::this_thread::yield();
    ring_.enter(Duration::zero());
    const Duration before = std::exchange(spent, runtime_.read_clock() - began);
    longest_absence = std::max(longest_absence, spent - before);
  }
  spin_.note(spent, longest_absence);
  if (!ring_.has_completions()) ring_.enter(timeout ? std::optional(*timeout - spent) : std::nullopt);
}

std::optional<Duration> IssueLoop::time_to_sleep() {
  if (!connections_.arm()) return Duration::zero();
  const Instant wake = std::min({link_.arm(device_.has_room()), device_.wake_time(), scrubber_.wake_time(),
                                 connections_.wake_time(), maps_.context().tasks.wake_time()});
  if (wake == control::kNever) return std::nullopt;
  return wake - runtime_.read_clock();  // not now(): the threads that we woke may have run since
}

void IssueLoop::add_disk(LoadedDisk loaded, const AccessRules& rules) {
  const Uuid uuid = loaded.disk.uuid;
  Disk& added = disks_.emplace(uuid, std::move(loaded.disk)).first->second;
  added.lease.open(runtime_.now(), rules);
  flushes_.add(added.flushes);
  if (ServedMap* map = loaded.map ? maps_.find(*loaded.map) : nullptr) map->serve(added);
  keep_disk(uuid);
}

void IssueLoop::keep_disk(const Uuid& uuid) {
  if (const Disk& disk = disks_.at(uuid); disk.linear) scrubber_.enlist(*disk.linear);
}

// A map has taken up its base's growth by now.
void IssueLoop::grow_disk(const store::DiskRecord& stored, const std::vector<bool>& unscrubbed) {
  Disk& disk = disks_.at(stored.uuid);
  disk.linear->grow(stored.extents, unscrubbed);
  disk.size = stored.size;
  keep_disk(stored.uuid);
}

void IssueLoop::check_unused(const Uuid& uuid) {
  Disk& disk = disks_.at(uuid);
  connections_.close_departed(disk);
  if (disk.connections == 0 && !disk.lease.is_held()) return;
  keep_disk(uuid);  // a removal may have begun
  if (disk.lease.is_held()) disk.lease.refuse(disk.lease.state().holders.front(), "disconnect that first");
  throw Busy(fmt::format("disk \"{}\" is in use; disconnect its clients first", disk.name));
}

bool IssueLoop::try_remove_disk(const Uuid& uuid) {
  check_unused(uuid);
  Disk& disk = disks_.at(uuid);
  const bool is_plain = disk.linear && disk.map == nullptr;
  if (is_plain) scrubber_.withdraw(*disk.linear);
  scrubber_.forgive(disk.node);
  if (connections_.has_any(disk) || (is_plain && disk.linear->scrub.has_claims()) ||
      !maps_.is_clear_of(disk) || !link_.is_clear_of(disk.node)) {
    return false;
  }
  if (disk.map != nullptr) disk.map->leave(disk);
  disks_.erase(uuid);
  return true;
}

void IssueLoop::open_map(WithUnscrubbed<store::OpenMap> opened) {
  const auto plain = disks_.find(opened.state.state.members.front().uuid);
  maps_.open(std::move(opened), plain != disks_.end() ? &plain->second : nullptr);
}

bool IssueLoop::try_to_hold(const store::ChangeScope& scope, store::MapUsages& usages) {
  std::vector<Disk*> paused;
  for (const Uuid& uuid : scope.paused) {
    if (!serves(uuid)) continue;
    Disk& disk = *paused.emplace_back(&disks_.at(uuid));
    if (!std::exchange(disk.paused, true) && scope.unused.contains(uuid)) check_unused(uuid);
  }
  return std::ranges::all_of(paused, [](const Disk* disk) { return disk->begun == 0; }) &&
         maps_.try_to_hold(scope, paused, usages);
}

void IssueLoop::release() {
  for (auto& [uuid, disk] : disks_) disk.paused = false;
  maps_.release_all();
  context_.resume_paused_jobs();
}

void IssueLoop::attach(const Uuid& uuid, const Admission& admission, const SourceMaker& make) {
  Disk& disk = disks_.at(uuid);
  connections_.connect(disk, admission, make(ring_));
  if (!admission.resumed || !disk.lease.outlasts_rules(admission.holder)) return;
  log::warn(
      "disk {0} is held by {1}, which may write until it leaves, whatever the config says; to cut it off, "
      "run `fairdisk disk release {0} --force`",
      disk.name, admission.holder.text());
}

Lease& IssueLoop::lease(const Uuid& uuid) {
  Disk& disk = disks_.at(uuid);
  connections_.close_departed(disk);
  return disk.lease;
}

void IssueLoop::fence(const Uuid& uuid) {
  connections_.close_writers(disks_.at(uuid));
  disks_.at(uuid).lease.fence();
}

void IssueLoop::list_leases(std::map<Uuid, LeaseState>& held) const {
  for (const auto& [uuid, disk] : disks_) {
    if (disk.lease.is_held()) held[uuid] = disk.lease.state();
  }
}

void IssueLoop::describe(Statistics& stats) {
  maps_.describe(stats.space);
  auto entry = stats.disks.begin();
  for (const auto& [uuid, disk] : disks_) {
    while (entry->uuid != uuid) ++entry;
    entry->size = disk.size;
    entry->rules = disk.lease.rules();
    entry->queued = disk.queued;
    entry->in_flight = disk.in_flight;
    entry->connections = disk.connections;
    if (disk.linear && !entry->is_snapshot) {
      entry->unscrubbed_bytes = std::min(disk.linear->scrub.granules_left() * store::kGranule, disk.size);
    }
    if (!disk.meter) continue;
    entry->total = disk.meter->total();
    entry->recent = disk.meter->recent(now());
  }
}

}  // namespace fairdisk::engine
