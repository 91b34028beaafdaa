#include "core/engine/issue_loop.h"

#include <fmt/core.h>
#include <poll.h>

#include <algorithm>

#include "core/base/error.h"
#include "core/store/pool.h"

namespace fairdisk::engine {

using control::Duration;
using control::Instant;

IssueLoop::IssueLoop(store::Pool& pool, control::PolicyKind policy, const control::Tuning& tuning,
                     Mailbox& mailbox)
    : mailbox_(mailbox),
      ring_(DeviceQueue::kMaxPieces),
      bell_watch_(ring_, mailbox.bell()),
      dispatcher_(policy, tuning),
      catalog_(dispatcher_),
      flusher_(ring_, pool.device(), catalog_.disks(), DeviceQueue::kMaxPieces),
      device_(ring_, pool.device(), dispatcher_, flusher_, now_),
      scrubber_(pool, dispatcher_, device_, flusher_, mailbox.bell(), now_),
      workshop_{now_, device_, flusher_, scrubber_},
      switchboard_(workshop_),
      planning_(dispatcher_, mailbox.bell()) {}

int IssueLoop::run() {
  while (serving_ || !switchboard_.empty() || !scrubber_.idle()) turn();
  return flush();
}

void IssueLoop::turn() {
  ring_.enter(time_to_sleep());  // submits the last turn's batch
  now_ = std::chrono::steady_clock::now();

  ring_.reap();  // steps end, commands are answered, doorbells make connections hot
  if (!mailbox_.serve()) {
    serving_ = false;
    switchboard_.close_all();
    scrubber_.withdraw_all();
  }
  scrubber_.collect();
  switchboard_.take_commands();
  workshop_.resume_ready_jobs();
  scrubber_.proceed();

  planning_.turn(now_);
  device_.issue();
  catalog_.tell_pausers();
  switchboard_.free_ended();
}

std::optional<Duration> IssueLoop::time_to_sleep() {
  if (!switchboard_.arm()) return Duration::zero();
  const Instant wake = std::min({device_.wake_time(), planning_.wake_time(), scrubber_.wake_time()});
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
  while (!outcome.error) {
    ring_.enter(std::nullopt);
    ring_.reap();
  }
  return *outcome.error;
}

// A disk's extents only gain at their end, so requests under way keep their places.
void IssueLoop::grow_disk(const store::Disk& stored, const std::vector<bool>& unscrubbed) {
  Disk& disk = catalog_.disk(stored.uuid);
  disk.scrub.extend(store::granules_for(disk.size), store::granules_for(stored.size), unscrubbed);
  disk.extents = store::ExtentMap(stored.extents);
  disk.size = stored.size;
  scrubber_.enlist(disk);
}

void IssueLoop::check_unused(const Uuid& uuid) {
  Disk& disk = catalog_.disk(uuid);
  switchboard_.close_departed(disk);
  if (disk.connections == 0) return;
  scrubber_.enlist(disk);  // a removal may have begun
  throw Busy(fmt::format("disk \"{}\" is in use; disconnect its clients first", disk.name));
}

bool IssueLoop::try_remove_disk(const Uuid& uuid) {
  check_unused(uuid);
  Disk& disk = catalog_.disk(uuid);
  scrubber_.withdraw(disk);
  if (disk.closing_connections > 0 || disk.claimed_granules > 0) return false;
  catalog_.remove_disk(disk);
  return true;
}

void IssueLoop::attach(const Uuid& uuid, const SourceMaker& make) {
  switchboard_.connect(catalog_.disk(uuid), make(ring_));
}

bool IssueLoop::describe(Snapshot& snapshot) {
  if (snapshot.groups.size() != catalog_.group_count() || snapshot.disks.size() != catalog_.disks().size()) {
    return false;
  }
  snapshot.uptime = now_ - started_;
  snapshot.recent_span = std::max(now_ - std::max(started_, Meter::recent_since(now_)), Duration(1));
  snapshot.vrate = dispatcher_.vrate();
  snapshot.speed = dispatcher_.speed();
  snapshot.depth = dispatcher_.depth();
  catalog_.describe(snapshot, now_);
  return true;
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
