#include "tests/core/engine/simulation/daemon.h"

#include <algorithm>
#include <exception>

#include "core/base/error.h"

namespace fairdisk::engine::simulation {

Daemon::Daemon(Timeline& timeline, SimulatedDevice& device, const DaemonOptions& options)
    : timeline_(timeline),
      pool_(device.open(), options.losses),
      scheduler_(pool_.device(), pool_.losses(), options.policy, options.tuning),
      process_{device} {
  const BackgroundNodes background = scheduler_.registry().background();
  SimulatedRuntime& first = runtimes_.emplace_back(timeline, device, options.limits);
  first.start(pool_, faults_, scheduler_, background);
  while (runtimes_.size() < options.threads) {
    SimulatedRuntime& other = runtimes_.emplace_back(timeline, device, options.limits);
    QueuePair& queues = queue_pairs_.emplace_back([&first] { first.wake(); }, [&other] { other.wake(); });
    other.start(pool_, faults_, links_.emplace_back(queues), background);
    scheduler_.connect(queues);
  }
  {
    const Timeline::Exclusive using_pool(timeline_, true);
    open_maps(pool_, *this);
  }
  for (const auto& [uuid, figures] : space()) {
    if (!figures.problem.empty()) throw Error(figures.problem);
  }
}

void Daemon::call(std::size_t index, const std::function<void(IssueLoop&)>& work) {
  const Timeline::Exclusive waiting(timeline_, false);
  bool done = false;
  std::exception_ptr failure;
  runtimes_[index].call([&](IssueLoop& loop) {
    try {
      work(loop);
    } catch (const Error&) {
      failure = std::current_exception();
    }
    done = true;
  });
  if (!timeline_.run_until("a call", [&] { return done; })) throw Error("killed");
  if (failure) std::rethrow_exception(failure);
}

void Daemon::sleep(Duration span) {
  const Timeline::Exclusive waiting(timeline_, false);
  if (!timeline_.run_for(span)) throw Error("killed");
}

void Daemon::poll(const char* what, const std::function<bool()>& holds) {
  const Instant began = timeline_.now();
  while (!holds()) {
    if (timeline_.now() - began > 120s) throw Violation(std::string("no progress: waited for ") + what);
    sleep(1ms + (timeline_.now() - began) / 4);
  }
}

void Daemon::add_disk(const Uuid& uuid, const Placement& placement, const AccessRules& rules) {
  LoadedDisk loaded = load_disk(pool_, uuid);
  scheduler_.registry().add_disk(loaded.disk, placement);
  const std::size_t index = loop_for(*this, loaded.map);
  call(index, [&](IssueLoop& loop) { loop.add_disk(std::move(loaded), rules); });
  disks_.emplace(uuid, Served{uuid, runtimes_[index], index});
}

void Daemon::grow_disk(const Uuid& uuid) {
  if (!serves(uuid)) return;
  const store::DiskRecord stored = *pool_.shared_label()->find(uuid);
  const std::vector<bool> unscrubbed = pool_.unscrubbed(uuid);
  call(disk(uuid).loop, [&](IssueLoop& loop) { loop.grow_disk(stored, unscrubbed); });
}

void Daemon::await_unused(const Uuid& uuid) {
  poll("a disk's clients to go", [&] {
    try {
      call(disk(uuid).loop, [&](IssueLoop& loop) { loop.check_unused(uuid); });
      return true;
    } catch (const Busy&) {
      return false;
    }
  });
}

void Daemon::remove_disk(const Uuid& uuid) {
  await_unused(uuid);
  bool removed = false;
  poll("a disk's last IO", [&] {
    call(disk(uuid).loop, [&](IssueLoop& loop) { removed = loop.try_remove_disk(uuid); });
    return removed;
  });
  disks_.erase(uuid);
  call(0, [&](IssueLoop& /*loop*/) { scheduler_.remove_disk(uuid); });
}

void Daemon::change_pool(const store::Change& change) {
  const Timeline::Exclusive using_pool(timeline_, true);
  engine::change_pool(pool_, *this, change);
}

void Daemon::mend() {
  const Timeline::Exclusive using_pool(timeline_, true);
  while (!timeline_.interrupted() && !pool_.mend()) {
  }
}

std::map<Uuid, SpaceStatistics> Daemon::space() {
  std::map<Uuid, SpaceStatistics> figures;
  call_each([&](IssueLoop& loop) { loop.maps().describe(figures); });
  return figures;
}

void Daemon::await_reclaiming() {
  poll("reclaiming", [this] {
    return std::ranges::none_of(space(), [](const auto& each) { return each.second.reclaiming; });
  });
}

void Daemon::stop() { std::ranges::for_each(runtimes_, &SimulatedRuntime::stop); }

bool Daemon::has_stopped() const { return std::ranges::all_of(runtimes_, &SimulatedRuntime::has_ended); }

}  // namespace fairdisk::engine::simulation
