#include "core/engine/engine.h"

#include <fmt/core.h>
#include <sys/prctl.h>

#include <future>
#include <system_error>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/engine/channel_source.h"
#include "core/engine/issue_loop.h"
#include "core/store/pool.h"

namespace fairdisk::engine {
namespace {

using namespace std::chrono_literals;

// The daemon has 5 s in all to exit.
constexpr auto kStopPatience = 3500ms;

// Removal waits only for IO that is at the device already.
constexpr auto kRemovePatience = 5s;
constexpr auto kRemoveRetry = 2ms;

// A front end hears that its client has closed a file only after the client has gone on.
constexpr auto kClosingPatience = 300ms;

// The default of 50 µs is the cost of several requests on a fast device.
constexpr unsigned long kTimerSlackNs = 1000;

// The other threads, and io_uring's, inherit this.
void prepare_issue_thread() { ::prctl(PR_SET_TIMERSLACK, kTimerSlackNs, 0, 0, 0); }

store::Disk stored_disk(const store::Pool& pool, const Uuid& uuid) {
  std::optional<store::Disk> stored = pool.disk(uuid);
  if (!stored) throw UsageError(fmt::format("the pool has no disk {}", uuid.text()));
  return std::move(*stored);
}

}  // namespace

struct Engine::Parts {
  explicit Parts(store::Pool& served) : pool(served) {}
  void run(control::PolicyKind policy, const control::Tuning& tuning);

  store::Pool& pool;
  Mailbox mailbox;
  std::optional<IssueLoop> loop;
  std::promise<void> started;
  std::promise<int> ended;
  std::thread thread;
  std::once_flag stopping;
  bool stopped_cleanly = false;
};

void Engine::Parts::run(control::PolicyKind policy, const control::Tuning& tuning) {
  prepare_issue_thread();
  try {
    loop.emplace(pool, policy, tuning, mailbox);
  } catch (const std::exception&) {
    return started.set_exception(std::current_exception());
  }
  started.set_value();
  const int error = loop->run();
  loop.reset();
  ended.set_value(error);
}

Engine::Engine(store::Pool& pool, control::PolicyKind policy, const control::Tuning& tuning,
               std::uint32_t /*threads*/)
    : parts_(std::make_shared<Parts>(pool)) {
  std::future<void> started = parts_->started.get_future();
  parts_->thread = start_thread("issue", [parts = parts_, policy, tuning] { parts->run(policy, tuning); });
  try {
    started.get();
  } catch (...) {
    parts_->thread.join();
    throw;
  }
}

Engine::~Engine() { stop(); }

void Engine::add_group(const std::string& name, const Placement& placement) {
  parts_->mailbox.call([&] { parts_->loop->catalog().add_group(name, placement); });
}

void Engine::change_group(const std::string& name, const Placement& placement) {
  parts_->mailbox.call([&] { parts_->loop->catalog().change_group(name, placement); });
}

void Engine::remove_group(const std::string& name) {
  parts_->mailbox.call([&] { parts_->loop->catalog().remove_group(name); });
}

void Engine::add_disk(const Uuid& uuid, const Placement& placement) {
  const store::Disk stored = stored_disk(parts_->pool, uuid);
  Disk disk{.uuid = uuid,
            .name = stored.name,
            .size = stored.size,
            .extents = store::ExtentMap(stored.extents),
            .placement = placement,
            .scrub = ScrubMap(parts_->pool.unscrubbed(uuid))};
  parts_->mailbox.call([&] { parts_->loop->add_disk(std::move(disk)); });
}

void Engine::change_disk(const Uuid& uuid, const Placement& placement) {
  parts_->mailbox.call([&] { parts_->loop->catalog().change_disk(uuid, placement); });
}

void Engine::set_pauser(const Uuid& uuid, Pauser pauser) {
  parts_->mailbox.call([&] { parts_->loop->catalog().set_pauser(uuid, std::move(pauser)); });
}

void Engine::grow_disk(const Uuid& uuid) {
  const store::Disk stored = stored_disk(parts_->pool, uuid);
  const std::vector<bool> unscrubbed = parts_->pool.unscrubbed(uuid);
  parts_->mailbox.call([&] { parts_->loop->grow_disk(stored, unscrubbed); });
}

void Engine::check_unused(const Uuid& uuid) {
  const auto deadline = std::chrono::steady_clock::now() + kClosingPatience;
  for (;; std::this_thread::sleep_for(kRemoveRetry)) {
    try {
      return parts_->mailbox.call([&] { parts_->loop->check_unused(uuid); });
    } catch (const Busy&) {
      if (std::chrono::steady_clock::now() >= deadline) throw;
    }
  }
}

void Engine::remove_disk(const Uuid& uuid) {
  const auto deadline = std::chrono::steady_clock::now() + kRemovePatience;
  for (bool removed = false; std::chrono::steady_clock::now() < deadline;) {
    parts_->mailbox.call([&] { removed = parts_->loop->try_remove_disk(uuid); });
    if (removed) return;
    std::this_thread::sleep_for(kRemoveRetry);
  }
  parts_->mailbox.call([&] { parts_->loop->keep_disk(uuid); });
  throw Error(fmt::format("{} has not finished the last requests of disk {}; try again when it answers",
                          parts_->pool.device().path.string(), uuid.text()));
}

void Engine::attach(const Uuid& uuid, std::unique_ptr<channel::Endpoint> endpoint) {
  attach(uuid, [&](store::Ring& ring) { return std::make_unique<ChannelSource>(ring, std::move(endpoint)); });
}

void Engine::attach(const Uuid& uuid, const SourceMaker& make) {
  parts_->mailbox.call([&] { parts_->loop->attach(uuid, make); });
}

void Engine::retune(const control::Tuning& tuning) {
  parts_->mailbox.call([&] { parts_->loop->retune(tuning); });
}

// A snapshot of many disks is megabytes, so this thread makes the room and does the sums.
Snapshot Engine::snapshot() {
  Snapshot snapshot;
  std::size_t groups = 0;
  std::size_t disks = 0;
  for (bool described = false; !described;) {
    snapshot.groups.resize(groups);
    snapshot.disks.resize(disks);
    parts_->mailbox.call([&] {
      described = parts_->loop->describe(snapshot);
      groups = parts_->loop->catalog().group_count();
      disks = parts_->loop->catalog().disks().size();
    });
  }
  sum_up(snapshot);
  return snapshot;
}

bool Engine::stop() {
  std::call_once(parts_->stopping, [&parts = *parts_] {
    const std::string& path = parts.pool.device().path.native();
    std::future<int> ended = parts.ended.get_future();
    parts.mailbox.close();
    if (ended.wait_for(kStopPatience) == std::future_status::timeout) {
      log::error("{} does not answer; stopping without a last flush", path);
      return parts.thread.detach();  // it keeps the parts, and so the buffers of the IO in flight
    }
    parts.thread.join();
    const int error = ended.get();
    if (error != 0) log::error("cannot flush {}: {}", path, std::generic_category().message(error));
    parts.stopped_cleanly = error == 0;
  });
  return parts_->stopped_cleanly;
}

}  // namespace fairdisk::engine
