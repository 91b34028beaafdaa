#include "tests/core/engine/simulation/life_cycle.h"

#include <sys/random.h>

#include <algorithm>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/control/cost_model.h"

namespace fairdisk::engine::simulation {
namespace {

// After this many that have met a fault, the device gets well.
constexpr int kMostFaultyStarts = 10;

sim::Random uuid_bytes(0);

DeviceOptions random_device(Timeline& timeline) {
  using enum DeviceOptions::Zeroing;
  const sim::Ssd fast{.read_base = 80us, .read_page = 10us, .command = 300us};
  return {.speed = one_of<sim::DeviceSpec>(timeline, {fast, sim::Ssd{}, sim::HardDisk{}, sim::CloudVolume{}}),
          .sector_size = one_of(timeline, {512U, 4096U}),
          .zeroing = one_of(timeline, {none, fallocate, fallocate, discard})};
}

}  // namespace

// The engine keeps some things in the order of their UUIDs, so the seed has to decide those too.
extern "C" ssize_t getrandom(void* buffer, std::size_t length, unsigned /*flags*/) {
  std::generate_n(static_cast<unsigned char*>(buffer), length, [] { return uuid_bytes.below(256); });
  return static_cast<ssize_t>(length);
}

LifeCycle::LifeCycle(std::uint64_t seed, Coverage& counted, std::uint64_t device_size)
    : timeline(seed),
      coverage(counted),
      device_options(random_device(timeline)),
      device(timeline, device_options, device_size, [this] {
        for (Tenant& tenant : tenants) tenant.model().may_have_lost_writes();
      }) {
  log::info("FAIRDISK_SEED={}", seed);  // for the lines that follow, and an assertion that ends them
  uuid_bytes = sim::Random(seed);
  using enum control::PolicyKind;
  daemon_options.policy = one_of(timeline, {iocost, iocost, none, fairio, wdt});
  daemon_options.tuning.model = control::linear_model(sim::true_rates(device_options.speed));
  daemon_options.losses = run_directory_->path();
}

void LifeCycle::format() {
  store::Pool::format(*device.open());
  device.zeroes_new_space =
      device_options.zeroing == DeviceOptions::Zeroing::fallocate && timeline.chance(0.5);
}

// Most lives lack some kinds of fault, so that one kind cannot hide what another would show.
void LifeCycle::choose_faults() {
  device.faults = {.error = one_of(timeline, {0.0, 0.0, 0.03}),
                   .failed_flush = one_of(timeline, {0.0, 0.03, 0.15}),
                   .retry = one_of(timeline, {0.0, 0.1}),
                   .unsupported = one_of(timeline, {0.0, 0.0, 0.1}),
                   .stall = one_of(timeline, {0.0, 0.0, 0.005})};
}

void LifeCycle::start_daemon() {
  daemon_options.threads = 1 + timeline.below(3);
  for (int starts = 1; !daemon; ++starts) {
    try {
      daemon.emplace(timeline, device, daemon_options);
    } catch (const Error& error) {
      if (starts > kMostFaultyStarts || !device.has_failed()) throw Violation(error.what());
      if (starts == kMostFaultyStarts) device.faults = {};
    }
  }
}

void LifeCycle::each(void (Tenant::*action)()) { std::ranges::for_each(tenants, action); }

void LifeCycle::load(std::uint64_t most_answers) {
  each(&Tenant::start_load);
  const std::uint64_t enough = coverage.answers + timeline.below(most_answers);
  timeline.run_until("any answer", [&] { return coverage.answers >= enough; });
}

void LifeCycle::drain() {
  each(&Tenant::stop_load);
  timeline.run_until("the last answers", [this] { return std::ranges::all_of(tenants, &Tenant::is_idle); });
}

// The run directory usually goes with the power, but need not.
void LifeCycle::end_daemon(const std::function<void()>& meanwhile) {
  const std::uint64_t way = timeline.below(4);
  if (way == 0) return stop_daemon();
  kill_daemon(meanwhile);
  ++(way == 1 ? coverage.kills : coverage.power_cuts);
  if (way == 1) return;
  each(&Tenant::kill_clients);
  device.cut_power();
  if (timeline.chance(0.7)) daemon_options.losses = run_directory_.emplace().path();
}

void LifeCycle::stop_daemon() {
  ++coverage.stops;
  each(&Tenant::lose_daemon);
  daemon->stop();
  timeline.run_until("the engine to stop", [&] { return daemon->has_stopped(); });
  daemon.reset();
}

// From an event, so that it can strike while the pool blocks.
void LifeCycle::kill_daemon(const std::function<void()>& meanwhile) {
  const Scope scope;
  timeline.after(timeline.up_to(meanwhile ? 100ms : 20ms), scope, [this] { timeline.interrupt(); });
  while (timeline.run_for(1ms)) {
    if (meanwhile) meanwhile();
  }
  each(&Tenant::lose_daemon);
  daemon.reset();
  timeline.resume();
}

}  // namespace fairdisk::engine::simulation
