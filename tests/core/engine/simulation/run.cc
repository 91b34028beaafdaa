#include "tests/core/engine/simulation/run.h"

#include <algorithm>

#include "core/base/error.h"
#include "tests/core/engine/simulation/life_cycle.h"

namespace fairdisk::engine::simulation {
namespace {

class Run : private LifeCycle {
 public:
  Run(std::uint64_t seed, Coverage& counted) : LifeCycle(seed, counted, kDeviceSize) {}

  std::uint64_t play() {
    make_pool();
    const bool sound_device = timeline.chance(0.2);
    for (int life = 0; life < kLives; ++life) {
      if (!sound_device) choose_faults();
      live();
    }
    device.faults = {};
    come_to_rest();
    return timeline.trace();
  }

 private:
  static constexpr std::uint64_t kDeviceSize = 24 * kMiB;  // the pool's own 13, and three disks
  static constexpr int kLives = 4;
  static constexpr std::uint64_t kMostAnswersInLoad = 150;

  // Each disk gets two extents.
  void make_pool() {
    format();
    store::Pool pool(device.open());
    for (const std::uint64_t size : {2 * kMiB, Tenant::kSize})
      pool.apply({.disks = {{"a", size}, {"b", size}, {"c", size}}});
    for (const store::DiskRecord& disk : pool.label().disks) {
      tenants.emplace_back(timeline, device, coverage, disk.name.front()).become(disk.uuid, disk.size);
    }
  }

  void start() {
    start_daemon();
    for (Tenant& tenant : tenants) tenant.serve_by(*daemon);
  }

  void live() {
    start();
    const Scope life;
    if (timeline.chance(0.5)) keep_changing_pool(life);
    each(&Tenant::read_back);
    load(kMostAnswersInLoad);
    if (timeline.chance(0.5)) {
      drain();
      load(kMostAnswersInLoad);
    }
    end_daemon();
  }

  // As the management thread does. Its flushes race with the engine's, and either may be told of a loss.
  void keep_changing_pool(const Scope& life) {
    timeline.after(timeline.up_to(30ms), life, [this, &life] {
      timeline.run_exclusively(life, [this, &life] {
        try {
          daemon->pool().apply({.profile = store::Attributes{{"change", std::to_string(++changes_)}}});
        } catch (const Error& error) {
          if (!device.has_failed() && !timeline.interrupted()) throw Violation(error.what());
        }
        keep_changing_pool(life);
      });
    });
  }

  void come_to_rest() {
    start();
    each(&Tenant::read_back);
    drain();
    const auto is_scrubbed = [this] {
      return std::ranges::none_of(daemon->pool().label().disks, &store::DiskRecord::unscrubbed);
    };
    timeline.run_until("the disks to be scrubbed", is_scrubbed);
    each(&Tenant::read_back);
    drain();
    stop_daemon();
  }

  int changes_ = 0;
};

}  // namespace

std::uint64_t run(std::uint64_t seed, Coverage& coverage) { return Run(seed, coverage).play(); }

}  // namespace fairdisk::engine::simulation
