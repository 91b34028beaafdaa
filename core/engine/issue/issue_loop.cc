#include "core/engine/issue/issue_loop.h"

#include <fmt/core.h>
#include <poll.h>

#include <algorithm>
#include <thread>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/store/pool.h"

namespace fairdisk::engine {

using control::Duration;
using control::Instant;

namespace {

Busy in_use(const Disk& disk, const Holder& user, std::string_view remedy) {
  return Busy(fmt::format("disk \"{}\" is in use by {}; {}", disk.name, user.text(), remedy));
}

}  // namespace

IssueLoop::IssueLoop(store::Pool& pool, Stalls& stalls, Link& link, control::NodeId scrubbing,
                     Mailbox& mailbox)
    : mailbox_(mailbox),
      link_(link),
      ring_(DeviceQueue::kMaxPieces),
      doorbell_watch_(ring_, mailbox.doorbell()),
      flusher_(link, DeviceQueue::kMaxPieces),
      device_(ring_, pool.device(), pool.losses(), stalls, link, flusher_, now_),
      scrubber_(pool, scrubbing, device_, mailbox.doorbell(), now_),
      eraser_(scrubbing, device_),
      context_{now_, device_, flusher_, scrubber_, pool.file()},
      connections_(context_) {
  link.open({&ring_, &now_});
}

int IssueLoop::run() {
  while (serving_ || !connections_.empty() || !scrubber_.idle() || !eraser_.idle()) turn();
  const int error = flush();
  while (!link_.finish()) turn();
  return error;
}

void IssueLoop::turn() {
  wait(time_to_sleep());  // submits the last turn's batch
  now_ = std::chrono::steady_clock::now();

  ring_.reap();  // steps end, commands are answered, doorbells make connections polled
  if (!mailbox_.serve()) {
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
  spin_.note(spent);
  if (!ring_.has_completions()) ring_.enter(timeout ? std::optional(*timeout - spent) : std::nullopt);
}

std::optional<Duration> IssueLoop::time_to_sleep() {
  if (!connections_.arm()) return Duration::zero();
  const Instant wake = std::min(
      {link_.arm(device_.has_room()), device_.wake_time(), scrubber_.wake_time(), connections_.wake_time()});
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
  if (disk.connections == 0 && !disk.lease.is_held(now_)) return;
  scrubber_.enlist(disk);  // a removal may have begun
  if (disk.lease.is_held(now_))
    throw in_use(disk, disk.lease.state(now_).holders.front(), "disconnect that first");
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

void IssueLoop::attach(const Uuid& uuid, const Admission& admission, const SourceMaker& make) {
  Disk& disk = disks_.at(uuid);
  connections_.connect(disk, admission, make(ring_));
  if (!admission.resumed || !disk.lease.outlasts_rules(admission.holder)) return;
  log::warn(
      "disk {0} is held by {1}, which may write until it leaves, whatever the config says; to cut it off, "
      "run "
      "`fairdisk disk release {0} --force`",
      disk.name, admission.holder.text());
}

Lease& IssueLoop::lease(const Uuid& uuid) {
  Disk& disk = disks_.at(uuid);
  connections_.close_departed(disk);
  return disk.lease;
}

Admission IssueLoop::admit(const Uuid& uuid, const OpenRequest& request) {
  return lease(uuid).admit(request, disks_.at(uuid).record->losses);
}

void IssueLoop::check_unheld(const Uuid& uuid, const std::function<bool(const Holder&)>& counts) {
  for (const Holder& holder : lease(uuid).state(now_).holders) {
    if (counts(holder))
      throw in_use(disks_.at(uuid), holder, "disconnect that first, or cut it off with --force");
  }
}

void IssueLoop::set_rules(const Uuid& uuid, const AccessRules& rules) {
  Lease& current = lease(uuid);
  if (current.conflicts_with(rules, now_)) {
    throw in_use(disks_.at(uuid), current.state(now_).holders.back(),
                 "its next write would fail, so disconnect it first");
  }
  current.set_rules(rules);
}

void IssueLoop::claim(const Uuid& uuid, DeviceKind kind) {
  if (const Holder* rival = lease(uuid).rival_of_device(now_)) {
    throw in_use(disks_.at(uuid), *rival,
                 "that has it open for writing, so close it first, or set shared = true on the disk");
  }
  disks_.at(uuid).lease.claim(kind, disks_.at(uuid).record->losses);
}

void IssueLoop::fence(const Uuid& uuid) {
  connections_.close_writers(disks_.at(uuid));
  disks_.at(uuid).lease.fence();
}

void IssueLoop::list_leases(std::map<Uuid, LeaseState>& held) const {
  for (const auto& [uuid, disk] : disks_) {
    if (disk.lease.is_held(now_)) held[uuid] = disk.lease.state(now_);
  }
}

void IssueLoop::describe(Statistics& stats) {
  device_.add_faults_to(stats.faults);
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
    entry->recent = disk.meter->recent(now_);
  }
}

IssueLoop::DoorbellWatch::DoorbellWatch(store::Ring& on, const Doorbell& watched) : ring(on), doorbell(watched) {
  ring.poll(*this, doorbell.fd(), POLLIN);
}

void IssueLoop::DoorbellWatch::completed(int result) {
  if (result < 0) throw SystemError("cannot poll an eventfd", -result);
  doorbell.wait();
  ring.poll(*this, doorbell.fd(), POLLIN);
}

}  // namespace fairdisk::engine
