#include "tests/core/engine/simulation/run.h"

#include <algorithm>
#include <array>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/control/cost_model.h"
#include "tests/core/base/temp_dir.h"

namespace fairdisk::engine::simulation {
namespace {

constexpr std::uint64_t kDeviceSize = 24 * kMiB;  // the pool's own 13, and three disks
constexpr int kLives = 4;
constexpr std::uint64_t kMostAnswersInLoad = 150;

// A start may meet a fault, but not so many in a row.
constexpr int kMostStarts = 50;

template <typename Choice>
Choice one_of(Timeline& timeline, std::initializer_list<Choice> choices) {
  return choices.begin()[timeline.below(choices.size())];
}

DeviceOptions random_device(Timeline& timeline) {
  using enum DeviceOptions::Zeroing;
  const sim::Ssd fast{.read_base = 80us, .read_page = 10us, .command = 300us};
  return {.speed = one_of<sim::DeviceSpec>(timeline, {fast, sim::Ssd{}, sim::HardDisk{}, sim::CloudVolume{}}),
          .sector_size = one_of(timeline, {512U, 4096U}),
          .zeroing = one_of(timeline, {none, fallocate, fallocate, discard})};
}

// Most lives lack some kinds of fault, so that one kind cannot hide what another would show.
FaultRates random_faults(Timeline& timeline) {
  return {.error = one_of(timeline, {0.0, 0.0, 0.03}),
          .failed_flush = one_of(timeline, {0.0, 0.03, 0.15}),
          .retry = one_of(timeline, {0.0, 0.1}),
          .unsupported = one_of(timeline, {0.0, 0.0, 0.1}),
          .stall = one_of(timeline, {0.0, 0.0, 0.005})};
}

class Run {
 public:
  Run(std::uint64_t seed, Coverage& coverage) : timeline_(seed), coverage_(coverage) {
    using enum control::PolicyKind;
    daemon_options_.policy = one_of(timeline_, {iocost, iocost, none, fairio, wdt});
    daemon_options_.tuning.model = control::linear_model(sim::true_rates(device_options_.speed));
    daemon_options_.losses = run_directory_->path();
    for (const char name : {'a', 'b', 'c'}) tenants_.emplace_back(timeline_, device_, coverage, name);
  }

  std::uint64_t play() {
    make_pool();
    const bool sound_device = timeline_.chance(0.2);
    for (int life = 0; life < kLives; ++life) {
      if (!sound_device) device_.faults = random_faults(timeline_);
      live();
    }
    device_.faults = {};
    come_to_rest();
    return timeline_.trace();
  }

 private:
  // Each disk gets two extents.
  void make_pool() {
    store::Pool::format(*device_.open());
    device_.zeroes_new_space =
        device_options_.zeroing == DeviceOptions::Zeroing::fallocate && timeline_.chance(0.5);
    store::Pool pool(device_.open());
    for (const std::uint64_t size : {2 * kMiB, Tenant::kSize}) {
      store::Change change;
      for (const Tenant& tenant : tenants_) change.disks.push_back({tenant.name(), size});
      pool.apply(change);
    }
  }

  void live() {
    start_daemon();
    const Scope life;
    if (timeline_.chance(0.5)) keep_changing_pool(life);
    each(&Tenant::read_back);
    load();
    if (timeline_.chance(0.5)) {
      drain();
      load();
    }
    one_of(timeline_, {&Run::stop, &Run::kill, &Run::cut_power, &Run::cut_power})(*this);
  }

  // As the management thread does. Its flushes race with the engine's, and either may be told of a loss.
  void keep_changing_pool(const Scope& life) {
    timeline_.after(timeline_.up_to(30ms), life, [this, &life] {
      timeline_.run_exclusively(life, [this, &life] {
        try {
          daemon_->pool().apply({.profile = store::Attributes{{"change", std::to_string(++changes_)}}});
        } catch (const Error& error) {
          if (!device_.has_failed() && !timeline_.interrupted()) throw Violation(error.what());
        }
        keep_changing_pool(life);
      });
    });
  }

  void come_to_rest() {
    start_daemon();
    each(&Tenant::read_back);
    drain();
    // The pool's lock is free only between the tasks that block.
    const auto is_scrubbed = [this] {
      return std::ranges::none_of(daemon_->pool().label().disks, &store::DiskRecord::unscrubbed);
    };
    const Instant deadline = timeline_.now() + 60s;
    while (timeline_.now() < deadline && !is_scrubbed()) timeline_.run_for(100ms);
    each(&Tenant::read_back);
    drain();
    if (!is_scrubbed()) throw Violation("no progress: a disk is still unscrubbed");
    stop(*this);
  }

  void start_daemon() {
    daemon_options_.threads = 1 + timeline_.below(tenants_.size());
    for (int starts = 1; !daemon_; ++starts) {
      try {
        daemon_.emplace(timeline_, device_, daemon_options_);
      } catch (const Error& error) {
        if (starts == kMostStarts || !device_.has_failed()) throw Violation(error.what());
      }
    }
    for (Tenant& tenant : tenants_) tenant.serve_by(*daemon_);
  }

  void load() {
    each(&Tenant::start_load);
    const std::uint64_t enough = coverage_.answers + timeline_.below(kMostAnswersInLoad);
    timeline_.run_until("any answer", [&] { return coverage_.answers >= enough; });
  }

  void drain() {
    each(&Tenant::stop_load);
    timeline_.run_until("the last answers",
                        [this] { return std::ranges::all_of(tenants_, &Tenant::is_idle); });
  }

  static void stop(Run& run) {
    ++run.coverage_.stops;
    run.each(&Tenant::lose_daemon);
    run.daemon_->stop();
    run.timeline_.run_until("the engine to stop", [&] { return run.daemon_->has_stopped(); });
    run.daemon_.reset();
  }

  static void kill(Run& run) {
    ++run.coverage_.kills;
    run.end_process();
  }

  // The run directory is in memory, and goes too.
  static void cut_power(Run& run) {
    ++run.coverage_.power_cuts;
    run.end_process();
    run.each(&Tenant::kill_clients);
    run.device_.cut_power();
    run.daemon_options_.losses = run.run_directory_.emplace().path();
  }

  // From an event, so that it can strike while the pool blocks.
  void end_process() {
    const Scope scope;
    timeline_.after(timeline_.up_to(20ms), scope, [this] { timeline_.interrupt(); });
    timeline_.run_until("the end", [] { return false; });
    each(&Tenant::lose_daemon);
    daemon_.reset();
    timeline_.resume();
  }

  void each(void (Tenant::*action)()) { std::ranges::for_each(tenants_, action); }

  Timeline timeline_;
  Coverage& coverage_;
  const DeviceOptions device_options_ = random_device(timeline_);
  SimulatedDevice device_{timeline_, device_options_, kDeviceSize, [this] {
                            for (Tenant& tenant : tenants_) tenant.model().may_have_lost_writes();
                          }};
  std::optional<TempDir> run_directory_{std::in_place};
  DaemonOptions daemon_options_;
  std::deque<Tenant> tenants_;
  std::optional<Daemon> daemon_;
  int changes_ = 0;
};

}  // namespace

std::uint64_t run(std::uint64_t seed, Coverage& coverage) {
  log::info("FAIRDISK_SEED={}", seed);  // for the lines that follow, and an assertion that ends them
  return Run(seed, coverage).play();
}

}  // namespace fairdisk::engine::simulation
