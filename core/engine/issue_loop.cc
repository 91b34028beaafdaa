#include "core/engine/issue_loop.h"

#include <fmt/core.h>
#include <poll.h>

#include <algorithm>
#include <thread>

#include "core/base/error.h"
#include "core/engine/load_gauge.h"
#include "core/store/pool.h"

namespace fairdisk::engine {

using control::Duration;
using control::Instant;

IssueLoop::IssueLoop(store::Pool& pool, Stalls& stalls, Link& link, control::NodeId scrubbing,
                     Mailbox& mailbox)
    : mailbox_(mailbox),
      link_(link),
      ring_(DeviceQueue::kMaxPieces),
      bell_watch_(ring_, mailbox.bell()),
      flusher_(link, DeviceQueue::kMaxPieces),
      device_(ring_, pool.device(), pool.losses(), stalls, link, flusher_, now_),
      scrubber_(pool, scrubbing, device_, mailbox.bell(), now_),
      workshop_{now_, device_, flusher_, scrubber_},
      switchboard_(workshop_) {
  link.open({&ring_, &now_});
}

int IssueLoop::run() {
  while (serving_ || !switchboard_.empty() || !scrubber_.idle()) turn();
  const int error = flush();
  while (!link_.finish()) turn();
  return error;
}

void IssueLoop::turn() {
  wait(time_to_sleep());  // submits the last turn's batch
  now_ = std::chrono::steady_clock::now();

  ring_.reap();  // steps end, commands are answered, doorbells make connections hot
  if (!mailbox_.serve()) {
    serving_ = false;
    switchboard_.close_all();
    scrubber_.withdraw_all();
  }
  scrubber_.collect();
  switchboard_.take_commands();
  link_.receive();
  workshop_.resume_ready_jobs();
  scrubber_.proceed();

  device_.issue();
  link_.send();
  switchboard_.free_ended();
}

void IssueLoop::wait(std::optional<Duration> timeout) {
  if ((timeout && *timeout <= SpinPolicy::kLongest) || !spin_.should_spin(device_.at_device())) {
    return ring_.enter(timeout);
  }
  ring_.enter(Duration::zero());
  const Instant began = std::chrono::steady_clock::now();
  Duration spent{};
  while (!ring_.has_completions() && spent < SpinPolicy::kLongest) {
    std::this_thread::yield();
    ring_.enter(Duration::zero());
    spent = std::chrono::steady_clock::now() - began;
  }
  LoadGauge::discount(std::min<Duration>(spent, SpinPolicy::kLongest));
  spin_.note(spent);
  if (!ring_.has_completions()) ring_.enter(timeout ? std::optional(*timeout - spent) : std::nullopt);
}

std::optional<Duration> IssueLoop::time_to_sleep() {
  if (!switchboard_.arm()) return Duration::zero();
  const Instant wake = std::min({link_.arm(device_.has_room()), device_.wake_time(), scrubber_.wake_time()});
  if (wake == control::kNever) return std::nullopt;
  return wake - std::chrono::steady_clock::now();  // not now_: the threads that we woke may have run since
}

int IssueLoop::flush() {
  struct Outcome : store::Ring::Handler {
    void completed(int result) override { error = -result; }
    std::optional<int> error;
  } outcome;
  flusher_.request(outcome);
  flusher_.submit();
  link_.send();
  while (!outcome.error) turn();
  return *outcome.error;
}

void IssueLoop::add_disk(Disk disk) {
  const Uuid uuid = disk.uuid;
  Disk& added = disks_.emplace(uuid, std::move(disk)).first->second;
  scrubber_.enlist(added);
  if (added.record->unflushed == 0) return;

  // It has been served before. The next flush covers what it wrote then.
  flusher_.begin_writing(added);
  flusher_.end_writing(added, true);
}

// A disk's extents only gain at their end, so requests under way keep their places.
void IssueLoop::grow_disk(const store::Disk& stored, const std::vector<bool>& unscrubbed) {
  Disk& disk = disks_.at(stored.uuid);
  disk.scrub.extend(store::granules_for(disk.size), store::granules_for(stored.size), unscrubbed);
  disk.extents = store::ExtentMap(stored.extents);
  disk.size = stored.size;
  scrubber_.enlist(disk);
}

void IssueLoop::check_unused(const Uuid& uuid) {
  Disk& disk = disks_.at(uuid);
  switchboard_.close_departed(disk);
  if (disk.connections == 0) return;
  scrubber_.enlist(disk);  // a removal may have begun
  throw Busy(fmt::format("disk \"{}\" is in use; disconnect its clients first", disk.name));
}

bool IssueLoop::try_remove_disk(const Uuid& uuid) {
  check_unused(uuid);
  Disk& disk = disks_.at(uuid);
  scrubber_.withdraw(disk);
  if (disk.closing_connections > 0 || disk.claimed_granules > 0 || !link_.is_clear_of(disk.node))
    return false;
  disks_.erase(uuid);
  return true;
}

void IssueLoop::attach(const Uuid& uuid, const SourceMaker& make) {
  switchboard_.connect(disks_.at(uuid), make(ring_));
}

void IssueLoop::describe(Snapshot& snapshot) {
  device_.add_faults_to(snapshot.faults);
  auto entry = snapshot.disks.begin();
  for (const auto& [uuid, disk] : disks_) {
    while (entry->uuid != uuid) ++entry;
    entry->size = disk.size;
    entry->queued = disk.queued;
    entry->in_flight = disk.in_flight;
    entry->connections = disk.connections;
    entry->unscrubbed_bytes = std::min(disk.scrub.granules_left() * store::kGranule, disk.size);
    if (!disk.meter) continue;
    entry->total = disk.meter->total();
    entry->recent = disk.meter->recent(now_);
  }
}

IssueLoop::BellWatch::BellWatch(store::Ring& on, const Bell& watched) : ring(on), bell(watched) {
  ring.poll(*this, bell.fd(), POLLIN);
}

void IssueLoop::BellWatch::completed(int result) {
  if (result < 0) throw SystemError("cannot poll an eventfd", -result);
  bell.wait();
  ring.poll(*this, bell.fd(), POLLIN);
}

}  // namespace fairdisk::engine
