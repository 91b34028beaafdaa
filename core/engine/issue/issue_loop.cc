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

Disk load_disk(store::Pool& pool, const store::DiskRecord& stored) {
  Disk disk{.uuid = stored.uuid,
            .name = stored.name,
            .size = stored.size,
            .extents = store::ExtentMap(stored.extents),
            .lease = Lease(stored.name, pool.losses(), stored.uuid),
            .scrub = ScrubMap(pool.unscrubbed(stored.uuid))};
  disk.flushes.record = &pool.losses().of(stored.uuid);
  return disk;
}

IssueLoop::IssueLoop(Runtime& runtime, store::Pool& pool, FaultCounts& faults, Link& link,
                     control::NodeId scrubbing)
    : runtime_(runtime),
      link_(link),
      flushes_([&link](CompletionHandler& waiter) { link.flush(waiter); }, DeviceQueue::kMaxPieces),
      device_(runtime, pool.device(), pool.losses(), faults, link, flushes_),
      scrubber_(runtime, pool, scrubbing, device_),
      eraser_(scrubbing, device_),
      context_{runtime.now(), device_, flushes_, scrubber_, pool.file()},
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
  if (!connections_.empty() || !scrubber_.idle() || !eraser_.idle()) return std::nullopt;
  if (!std::exchange(last_flush_sent_, true)) {
    flushes_.request(*this);
    flushes_.submit();
    link_.send();
  }
  return last_flush_error_ && link_.finish() ? last_flush_error_ : std::nullopt;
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
  const Instant wake = std::min(
      {link_.arm(device_.has_room()), device_.wake_time(), scrubber_.wake_time(), connections_.wake_time()});
  if (wake == control::kNever) return std::nullopt;
  return wake - runtime_.read_clock();  // not now(): the threads that we woke may have run since
}

void IssueLoop::add_disk(Disk disk, const AccessRules& rules) {
  const Uuid uuid = disk.uuid;
  Disk& added = disks_.emplace(uuid, std::move(disk)).first->second;
  added.lease.open(runtime_.now(), rules);
  flushes_.add(added.flushes);
  scrubber_.enlist(added);
}

// A disk's extents only gain at their end, so requests under way keep their places.
void IssueLoop::grow_disk(const store::DiskRecord& stored, const std::vector<bool>& unscrubbed) {
  Disk& disk = disks_.at(stored.uuid);
  disk.scrub.extend(store::granules_for(disk.size), store::granules_for(stored.size), unscrubbed);
  disk.extents = store::ExtentMap(stored.extents);
  disk.size = stored.size;
  scrubber_.enlist(disk);
}

void IssueLoop::check_unused(const Uuid& uuid) {
  Disk& disk = disks_.at(uuid);
  connections_.close_departed(disk);
  if (disk.connections == 0 && !disk.lease.is_held()) return;
  scrubber_.enlist(disk);  // a removal may have begun
  if (disk.lease.is_held()) disk.lease.refuse(disk.lease.state().holders.front(), "disconnect that first");
  throw Busy(fmt::format("disk \"{}\" is in use; disconnect its clients first", disk.name));
}

bool IssueLoop::try_remove_disk(const Uuid& uuid) {
  check_unused(uuid);
  Disk& disk = disks_.at(uuid);
  scrubber_.withdraw(disk);
  if (connections_.has_any(disk) || disk.scrub.has_claims() || !link_.is_clear_of(disk.node)) return false;
  disks_.erase(uuid);
  return true;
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
  auto entry = stats.disks.begin();
  for (const auto& [uuid, disk] : disks_) {
    while (entry->uuid != uuid) ++entry;
    entry->size = disk.size;
    entry->rules = disk.lease.rules();
    entry->queued = disk.queued;
    entry->in_flight = disk.in_flight;
    entry->connections = disk.connections;
    entry->unscrubbed_bytes = std::min(disk.scrub.granules_left() * store::kGranule, disk.size);
    if (!disk.meter) continue;
    entry->total = disk.meter->total();
    entry->recent = disk.meter->recent(now());
  }
}

}  // namespace fairdisk::engine
