#include <array>

#include "tests/core/sim/upheaval.h"

namespace fairdisk::sim {
namespace {

void check_that_all_ends(std::uint64_t seed, bool with_sla) {
  CAPTURE(seed);
  const std::array<DeviceSpec, 3> devices{Ssd{}, HardDisk{}, CloudVolume{}};
  Random random(seed);
  Setup setup = on(devices.at(seed % devices.size()));
  setup.seed = seed;
  setup.policy = policy_of(seed);
  Simulation simulation(setup);
  Upheaval upheaval(simulation, setup, random, with_sla);
  upheaval.run(60);
  upheaval.let_guests_finish();
  CHECK(simulation.unanswered() == 0);
  simulation.run(30s);
  CHECK(simulation.dispatcher().report_time() == control::kNever);
  upheaval.end();
}

TEST_CASE("in random trees every request ends, whatever comes, goes, changes and fails meanwhile") {
  for (const std::uint64_t seed : seeds(120)) check_that_all_ends(seed, false);
}

TEST_CASE("in random trees every request ends, also as reserves, ceilings and urgency change") {
  for (const std::uint64_t seed : seeds(60, {186})) check_that_all_ends(seed, true);
}

}  // namespace
}  // namespace fairdisk::sim
