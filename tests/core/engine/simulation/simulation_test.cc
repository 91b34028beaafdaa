#include <doctest/doctest.h>

#include "tests/core/engine/simulation/run.h"
#include "tests/core/engine/simulation/snapshot_run.h"
#include "tests/core/sim/seeds.h"

namespace fairdisk::engine::simulation {

namespace {

using Play = std::uint64_t (*)(std::uint64_t seed, Coverage& coverage);

// Nothing if only one seed was asked for.
std::optional<Coverage> play_seeds(Play play) {
  const std::set<std::uint64_t> all = sim::seeds(500, {2144, 3036, 10770, 12019});
  Coverage coverage;
  for (const std::uint64_t seed : all) {
    try {
      play(seed, coverage);
    } catch (const std::exception& error) {
      FAIL_CHECK("FAIRDISK_SEED=" << seed << ": " << std::string(error.what()));
    }
  }
  return all.size() > 1 ? std::optional(coverage) : std::nullopt;
}

}  // namespace

TEST_CASE(
    "snapshots, clones and thin disks keep their data and their space through faults, kills and power cuts") {
  const std::optional<Coverage> played = play_seeds(run_with_snapshots);
  if (!played) return;
  const Coverage& coverage = *played;
  CHECK(coverage.reads > coverage.answers / 4);
  CHECK(coverage.flushes > coverage.failed_flushes);
  MESSAGE(coverage.answers << " answers, " << coverage.snapshots << " snapshots, " << coverage.clones
                           << " clones, " << coverage.reverts << " reverts, " << coverage.removals
                           << " removals, " << coverage.dropped << " dropped, " << coverage.full
                           << " writes to a full pool, " << coverage.power_cuts << " cuts");
  for (const std::uint64_t count :
       {coverage.snapshots, coverage.clones, coverage.reverts, coverage.removals, coverage.refused_changes,
        coverage.dropped, coverage.full, coverage.power_cuts}) {
    CHECK(count > 0);
  }
}

TEST_CASE("the engine keeps its promises and makes progress through faults, kills and power cuts") {
  const std::optional<Coverage> played = play_seeds(run);
  if (!played) return;
  const Coverage& coverage = *played;

  // An engine that failed every command would break no promise.
  CHECK(coverage.reads > coverage.answers / 4);
  CHECK(coverage.flushes > coverage.failed_flushes);
  for (const std::uint64_t count : {coverage.failed_flushes, coverage.refusals, coverage.deaths,
                                    coverage.stops, coverage.kills, coverage.power_cuts}) {
    CHECK(count > 0);
  }
}

TEST_CASE("a seed replays the engine's run exactly, and another seed gives another run") {
  Coverage coverage;
  std::set<std::uint64_t> traces;
  constexpr std::uint64_t kSeeds = 8;
  for (std::uint64_t seed = 1; seed <= kSeeds; ++seed) {
    const Play play = seed % 2 == 0 ? run : run_with_snapshots;
    const std::uint64_t trace = play(seed, coverage);
    CHECK(play(seed, coverage) == trace);
    traces.insert(trace);
  }
  CHECK(traces.size() == kSeeds);
}

}  // namespace fairdisk::engine::simulation
