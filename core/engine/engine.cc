#include "core/engine/engine.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <map>
#include <mutex>
#include <system_error>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/engine/issue/channel_source.h"
#include "core/engine/pool_change.h"
#include "core/engine/scheduler/remote_link.h"
#include "core/engine/scheduler/scheduler.h"
#include "core/engine/threads/issue_thread.h"
#include "core/store/pool.h"

namespace fairdisk::engine {
namespace {

using namespace std::chrono_literals;

// The daemon has 5 s in all to exit.
constexpr auto kStopTimeout = 3500ms;

// Removal waits only for IO that is at the device already.
constexpr auto kRemoveTimeout = 5s;
constexpr auto kRemoveRetry = 2ms;

// A front end hears that its client has closed a file only after the client has gone on.
constexpr auto kClosingTimeout = 300ms;

// An issue thread's turn takes microseconds, unless the device blocks it.
constexpr auto kCallTimeout = 2s;

}  // namespace

struct Engine::Parts final : IssueLoops {
  Parts(store::Pool& served, control::PolicyKind policy, const control::Tuning& tuning, std::uint32_t count)
      : pool(served), threads(count), scheduler(served.device(), served.losses(), policy, tuning) {}

  std::size_t count() const override { return threads.size(); }
  void call(std::size_t index, const std::function<void(IssueLoop&)>& work) override {
    threads[index].call(work);
  }
  void sleep(control::Duration span) override { std::this_thread::sleep_for(span); }

  using Work = std::function<void(IssueLoop&)>;
  void on_scheduler(const std::function<void()>& work) {
    threads[0].call([&](IssueLoop& /*loop*/) { work(); });
  }
  std::size_t thread_of(const Uuid& uuid) const;
  std::unique_lock<std::timed_mutex> lock_placing(Mailbox::Timeout timeout);
  void on_thread_of(const Uuid& uuid, const Work& work, Mailbox::Timeout timeout = {}) {
    const auto lock = lock_placing(timeout);
    threads[thread_of(uuid)].call(work, timeout);
  }
  void once_not_busy(const Uuid& uuid, const Work& work);
  bool try_remove_disk(const Uuid& uuid);
  bool stop();

  store::Pool& pool;
  const control::Instant started = std::chrono::steady_clock::now();
  FaultCounts faults;
  std::deque<IssueThread> threads;
  std::deque<QueuePair> queue_pairs;
  Scheduler scheduler;           // the first thread's link
  std::deque<RemoteLink> links;  // the others'

  // Held by callers, never by an issue thread, while they rely on which disks and groups there are.
  std::timed_mutex placing;
  std::map<Uuid, std::size_t> disk_threads;

  std::once_flag stopping;
  bool stopped_cleanly = false;
};

std::size_t Engine::Parts::thread_of(const Uuid& uuid) const {
  const auto found = disk_threads.find(uuid);
  if (found == disk_threads.end()) throw UsageError(fmt::format("disk {} is not served", uuid.text()));
  return found->second;
}

// Whoever has the lock may be waiting for a thread that hangs. The wait is on the system's clock, as TSan
// does not follow the other kind.
std::unique_lock<std::timed_mutex> Engine::Parts::lock_placing(Mailbox::Timeout timeout) {
  if (!timeout) return std::unique_lock(placing);
  std::unique_lock lock(placing, std::chrono::system_clock::now() + *timeout);
  if (!lock) throw Unresponsive("the device hangs, and has blocked the engine");
  return lock;
}

void Engine::Parts::once_not_busy(const Uuid& uuid, const Work& work) {
  control::Instant deadline = std::chrono::steady_clock::now() + kClosingTimeout;
  for (;; std::this_thread::sleep_for(kRemoveRetry)) {
    const control::Instant asked = std::chrono::steady_clock::now();
    try {
      return on_thread_of(uuid, [&](IssueLoop& loop) {
        deadline = std::max(deadline, loop.lease(uuid).awaited_until());
        work(loop);
      });
    } catch (const Busy&) {
      if (asked >= deadline) throw;
    }
  }
}

bool Engine::Parts::try_remove_disk(const Uuid& uuid) {
  const std::lock_guard lock(placing);
  const std::size_t index = thread_of(uuid);
  bool removed = false;
  threads[index].call([&](IssueLoop& loop) { removed = loop.try_remove_disk(uuid); });
  if (!removed) return false;
  disk_threads.erase(uuid);
  on_scheduler([&] { scheduler.remove_disk(uuid); });
  return true;
}

bool Engine::Parts::stop() {
  for (IssueThread& thread : threads) thread.dismiss();
  const auto deadline = std::chrono::steady_clock::now() + kStopTimeout;
  bool hung = false;
  int error = 0;
  for (IssueThread& thread : threads) {
    const std::optional<int> outcome = thread.join(deadline);
    hung |= !outcome;
    if (error == 0) error = outcome.value_or(0);
  }
  const std::string& path = pool.device().path.native();
  if (hung) log::error("{} does not answer; stopping without a last flush", path);
  if (error != 0) log::error("cannot flush {}: {}", path, std::generic_category().message(error));
  return !hung && error == 0 && pool.file().fault() == nullptr;
}

// A thread that a hung device keeps alive keeps the parts, and so the buffers of its IO.
Engine::Engine(store::Pool& pool, control::PolicyKind policy, const control::Tuning& tuning,
               std::uint32_t threads)
    : parts_(std::make_shared<Parts>(pool, policy, tuning, threads)) {
  Parts& parts = *parts_;
  const BackgroundNodes background = parts.scheduler.registry().background();
  try {
    parts.threads[0].start(pool, parts.faults, parts.scheduler, background, parts_);
    for (std::size_t i = 1; i < threads; ++i) {
      IssueThread& thread = parts.threads[i];
      RemoteLink& link =
          parts.links.emplace_back(parts.queue_pairs.emplace_back(parts.threads[0].waker(), thread.waker()));
      thread.start(pool, parts.faults, link, background, parts_);
      parts.on_scheduler([&] { parts.scheduler.connect(parts.queue_pairs.back()); });
    }
    open_maps(pool, parts);
  } catch (...) {
    stop();
    throw;
  }
}

Engine::~Engine() { stop(); }

void Engine::change_pool(const store::Change& change) { engine::change_pool(parts_->pool, *parts_, change); }

void Engine::set_snapshot_weight(std::uint32_t weight) {
  parts_->on_scheduler([&] { parts_->scheduler.registry().set_snapshot_weight(weight); });
}

void Engine::add_group(const std::string& name, const Placement& placement) {
  const std::lock_guard lock(parts_->placing);
  parts_->on_scheduler([&] { parts_->scheduler.registry().add_group(name, placement); });
}

void Engine::change_group(const std::string& name, const Placement& placement) {
  parts_->on_scheduler([&] { parts_->scheduler.registry().change_group(name, placement); });
}

void Engine::remove_group(const std::string& name) {
  const std::lock_guard lock(parts_->placing);
  parts_->on_scheduler([&] { parts_->scheduler.registry().remove_group(name); });
}

void Engine::add_disk(const Uuid& uuid, const Placement& placement, const AccessRules& rules) {
  Parts& parts = *parts_;
  LoadedDisk loaded = load_disk(parts.pool, uuid);
  const std::lock_guard lock(parts.placing);
  parts.on_scheduler([&] { parts.scheduler.registry().add_disk(loaded.disk, placement); });
  const std::size_t index = loop_for(parts, loaded.map);
  parts.threads[index].call([&](IssueLoop& loop) { loop.add_disk(std::move(loaded), rules); });
  parts.disk_threads.emplace(uuid, index);
}

void Engine::change_disk(const Uuid& uuid, const Placement& placement) {
  parts_->on_scheduler([&] { parts_->scheduler.registry().change_disk(uuid, placement); });
}

void Engine::set_freezer(const Uuid& uuid, FreezeCallback freezer) {
  parts_->on_scheduler([&] { parts_->scheduler.registry().set_freezer(uuid, std::move(freezer)); });
}

void Engine::grow_disk(const Uuid& uuid) {
  const std::shared_ptr<const store::Label> label = parts_->pool.shared_label();
  const store::DiskRecord* stored = label->find(uuid);
  if (stored == nullptr) throw UsageError(fmt::format("the pool has no disk {}", uuid.text()));
  const std::vector<bool> unscrubbed = parts_->pool.unscrubbed(uuid);
  parts_->on_thread_of(uuid, [&](IssueLoop& loop) { loop.grow_disk(*stored, unscrubbed); });
}

void Engine::check_unused(const Uuid& uuid) {
  parts_->once_not_busy(uuid, [&](IssueLoop& loop) { loop.check_unused(uuid); });
}

void Engine::check_unheld(const Uuid& uuid, const std::function<bool(const Holder&)>& counts) {
  parts_->once_not_busy(uuid, [&](IssueLoop& loop) { loop.lease(uuid).check_unheld(counts); });
}

void Engine::set_rules(const Uuid& uuid, const AccessRules& rules) {
  parts_->once_not_busy(uuid, [&](IssueLoop& loop) { loop.lease(uuid).set_rules(rules); });
}

void Engine::claim(const Uuid& uuid, DeviceKind kind) {
  parts_->once_not_busy(uuid, [&](IssueLoop& loop) { loop.lease(uuid).claim(kind); });
}

void Engine::reclaim(const Uuid& uuid, DeviceKind kind, std::uint32_t losses) {
  parts_->on_thread_of(uuid, [&](IssueLoop& loop) { loop.lease(uuid).reclaim(kind, losses); });
}

std::uint32_t Engine::unclaim(const Uuid& uuid) {
  std::uint32_t arrivals = 0;
  parts_->on_thread_of(uuid, [&](IssueLoop& loop) { arrivals = loop.lease(uuid).unclaim(); }, kCallTimeout);
  return arrivals;
}

void Engine::fence(const Uuid& uuid) {
  parts_->on_thread_of(uuid, [&](IssueLoop& loop) { loop.fence(uuid); });
}

std::uint64_t Engine::erase(store::Extent extent) {
  std::future<std::uint64_t> erased;
  parts_->threads[0].call([&](IssueLoop& loop) { erased = loop.eraser().erase(extent); });
  return erased.get();
}

void Engine::remove_disk(const Uuid& uuid) {
  const auto deadline = std::chrono::steady_clock::now() + kRemoveTimeout;
  for (; std::chrono::steady_clock::now() < deadline; std::this_thread::sleep_for(kRemoveRetry)) {
    if (parts_->try_remove_disk(uuid)) return;
  }
  parts_->on_thread_of(uuid, [&](IssueLoop& loop) { loop.keep_disk(uuid); });
  throw Error(fmt::format("{} has not finished the last requests of disk {}; try again when it answers",
                          parts_->pool.device().path.string(), uuid.text()));
}

Admission Engine::admit(const Uuid& uuid, const OpenRequest& request) {
  Admission admission;
  parts_->on_thread_of(
      uuid, [&](IssueLoop& loop) { admission = loop.lease(uuid).admit(request); }, kCallTimeout);
  return admission;
}

void Engine::attach(const Uuid& uuid, const Admission& admission,
                    std::unique_ptr<channel::Endpoint> endpoint) {
  attach(uuid, admission,
         [&](store::Ring& ring) { return std::make_unique<ChannelSource>(ring, std::move(endpoint)); });
}

void Engine::attach(const Uuid& uuid, const Admission& admission, const SourceMaker& make) {
  parts_->on_thread_of(uuid, [&](IssueLoop& loop) { loop.attach(uuid, admission, make); }, kCallTimeout);
}

std::map<Uuid, LeaseState> Engine::leases() {
  std::map<Uuid, LeaseState> held;
  for (IssueThread& thread : parts_->threads) {
    thread.call([&](IssueLoop& loop) { loop.list_leases(held); }, kCallTimeout);
  }
  return held;
}

std::map<Uuid, SpaceStatistics> Engine::space() {
  std::map<Uuid, SpaceStatistics> space;
  for (IssueThread& thread : parts_->threads) {
    thread.call([&](IssueLoop& loop) { loop.maps().describe(space); }, kCallTimeout);
  }
  return space;
}

void Engine::retune(const control::Tuning& tuning) {
  parts_->on_scheduler([&] { parts_->scheduler.dispatcher().retune(tuning); });
}

// The statistics of many disks are megabytes, so this thread makes the room and does the sums.
Statistics Engine::statistics() {
  Parts& parts = *parts_;
  Statistics stats;
  auto lock = parts.lock_placing(kCallTimeout);
  stats.groups.resize(parts.scheduler.registry().group_count());
  stats.disks.resize(parts.scheduler.registry().disk_count());
  const auto describe_first = [&](IssueLoop& loop) {
    const control::Instant now = loop.now();
    stats.uptime = now - parts.started;
    stats.recent_span = std::max(now - std::max(parts.started, recent_since(now)), control::Duration(1));
    parts.scheduler.registry().describe(stats, now);
    loop.describe(stats);
  };
  parts.threads[0].call(describe_first, kCallTimeout);
  for (std::size_t i = 1; i < parts.threads.size(); ++i) {
    parts.threads[i].call([&](IssueLoop& loop) { loop.describe(stats); }, kCallTimeout);
  }
  lock.unlock();
  const FaultCounts& faults = parts.faults;
  stats.faults = {faults.errors, parts.pool.losses().failed_flushes(), faults.short_transfers, faults.stalls};
  stats.stalled = faults.waiting_threads > 0;
  sum_up(stats);
  return stats;
}

bool Engine::stop() {
  std::call_once(parts_->stopping, [&parts = *parts_] { parts.stopped_cleanly = parts.stop(); });
  return parts_->stopped_cleanly;
}

}  // namespace fairdisk::engine
