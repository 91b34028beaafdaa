#include <doctest/doctest.h>

#include "tests/core/engine/simulation/run.h"
#include "tests/core/sim/seeds.h"

namespace fairdisk::engine::simulation {

TEST_CASE("the engine keeps its promises and makes progress through faults, kills and power cuts") {
  const std::set<std::uint64_t> all = sim::seeds(500);
  Coverage coverage;
  for (const std::uint64_t seed : all) {
    try {
      run(seed, coverage);
    } catch (const std::exception& error) {
      FAIL_CHECK("FAIRDISK_SEED=" << seed << ": " << std::string(error.what()));
    }
  }
  if (all.size() == 1) return;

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
    const std::uint64_t trace = run(seed, coverage);
    CHECK(run(seed, coverage) == trace);
    traces.insert(trace);
  }
  CHECK(traces.size() == kSeeds);
}

}  // namespace fairdisk::engine::simulation
