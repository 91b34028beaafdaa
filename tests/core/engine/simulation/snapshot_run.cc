#include "tests/core/engine/simulation/snapshot_run.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/store/verification.h"
#include "tests/core/engine/simulation/administrator.h"
#include "tests/core/engine/simulation/life_cycle.h"

namespace fairdisk::engine::simulation {
namespace {

class SnapshotRun : private LifeCycle {
 public:
  // The pool's own 13 MiB and the first disks leave from nothing to room for a few of each kind.
  SnapshotRun(std::uint64_t seed, Coverage& counted) : LifeCycle(seed, counted, (19 + seed * 7 % 20) * kMiB) {
    daemon_options.limits = {.cached_pages = one_of<std::size_t>(timeline, {5, 8, 1000}),
                             .checkpoint_changes = one_of<std::size_t>(timeline, {8, 60, 1000}),
                             .always_works_ahead = one_of<bool>(timeline, {false, true})};
  }

  std::uint64_t play() {
    make_pool();
    const bool sound_device = timeline.chance(0.5);
    for (int life = 0; life < kLives; ++life) {
      if (!sound_device) choose_faults();
      live();
      device.faults = {};
      verify();
    }
    come_to_rest();
    return timeline.trace();
  }

 private:
  static constexpr int kLives = 4;
  static constexpr int kMostChanges = 6;
  static constexpr std::uint64_t kMostAnswersInLoad = 60;

  void make_pool() {
    format();
    store::Pool pool(device.open());
    pool.apply({.disks = {{"a", Tenant::kSize}, {"b", Tenant::kSize, {}, timeline.chance(0.6)}}});
  }

  // After any failure that may have been a flush's, the engine takes back what it has mapped and not flushed.
  void start() {
    start_daemon();
    daemon->pool().losses().on_failed_flush([this] {
      for (Tenant& tenant : tenants) tenant.model().may_have_lost_writes();
    });
    administrator_.take_over(*daemon);
    each(&Tenant::read_back);
  }

  void live() {
    start();
    for (std::uint64_t left = 1 + timeline.below(kMostChanges); left > 0; --left) {
      load(kMostAnswersInLoad);
      administrator_.change_something();
      if (timeline.chance(0.8)) continue;
      drain();
      timeline.run_for(timeline.up_to(3s));
    }
    load(kMostAnswersInLoad);
    timeline.chance(0.5) ? end_daemon() : end_daemon([this] { administrator_.change_something(); });
  }

  // A commit that is cut short may leave one label torn.
  void verify() {
    for (const std::string& problem : store::verify(*device.open())) {
      if (problem.find("the next start repairs it") == std::string::npos)
        throw Violation("verify: " + problem);
    }
  }

  void come_to_rest() {
    start();
    drain();
    coverage.dropped +=
        std::ranges::count(daemon->pool().label().snapshots, true, &store::SnapshotRecord::dropped);
    administrator_.remove_all_but(1 + timeline.below(2));
    daemon->await_reclaiming();
    check_space();
    each(&Tenant::read_back);
    drain();
    administrator_.remove_all_but(0);
    if (const store::Label label = daemon->pool().label(); label.free_bytes() != label.capacity()) {
      throw Violation("an empty pool lacks some of its space");
    }
    stop_daemon();
    verify();
  }

  // A reserved disk that is alone in its map has only its base, and a thin one little more than it has
  // written.
  void check_space() {
    const store::Label label = daemon->pool().label();
    const std::map<Uuid, SpaceStatistics> space = daemon->space();
    for (const store::DiskRecord& disk : label.disks) {
      if (!disk.map || std::ranges::count(label.disks, disk.map, &store::DiskRecord::map) > 1) continue;
      const store::MapRecord& map = *label.find_map(*disk.map);
      const SpaceStatistics& figures = space.at(disk.uuid);
      const std::uint64_t needed =
          !disk.thin ? store::granules_for(disk.size) : store::granules_for(figures.used_bytes.value()) + 3;
      const bool has_leaked =
          !disk.thin && !map.base.empty() ? !map.log.empty() : store::granules_in(map.data) > needed;
      const bool too_long = store::granules_in(map.base) > store::granules_for(disk.size);
      if (has_leaked || too_long || figures.used_bytes != figures.exclusive_bytes) {
        throw Violation(fmt::format("disk {} uses {} bytes, {} of them alone, and keeps {} MiB", disk.name,
                                    *figures.used_bytes, *figures.exclusive_bytes,
                                    store::granules_in(map.data)));
      }
    }
  }

  Administrator administrator_{timeline, device, tenants, coverage};
};

}  // namespace

std::uint64_t run_with_snapshots(std::uint64_t seed, Coverage& coverage) {
  return SnapshotRun(seed, coverage).play();
}

}  // namespace fairdisk::engine::simulation
