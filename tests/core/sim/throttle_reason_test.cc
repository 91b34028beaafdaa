// Why a disk waits.
#include <map>

#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {
namespace {

using control::PolicyKind;
using control::Share;

// The commonest answer over two seconds.
std::string cause(Simulation& simulation, NodeId disk) {
  std::map<std::string, int> seen;
  simulation.run(2s);
  for (int sample = 0; sample < 40; ++sample) {
    simulation.run(51ms);
    const auto reason = simulation.dispatcher().throttle_reason(disk, simulation.now());
    ++seen[reason ? name_of(*reason) : "nothing"];
  }
  return std::ranges::max_element(seen, {}, &decltype(seen)::value_type::second)->first;
}

TEST_CASE("a hog waits for the device while it is alone, and for its weight beside another") {
  for (const PolicyKind policy : {PolicyKind::iocost, PolicyKind::fairio, PolicyKind::wdt}) {
    CAPTURE(static_cast<int>(policy));
    Setup setup = on(Ssd{});
    setup.policy = policy;
    Simulation simulation(setup);
    const NodeId hog = simulation.add(100, {.depth = 256});
    CHECK(cause(simulation, hog) == "device");
    const NodeId other = simulation.add(200, {.depth = 256});
    CHECK(cause(simulation, hog) == "weight");
    CHECK(cause(simulation, other) == "weight");
  }
}

TEST_CASE("a light reader waits for nothing, and the hog that gets all the rest for the device") {
  Simulation simulation(on(Ssd{}));
  const NodeId hog = simulation.add(100, {.depth = 256});
  const NodeId light = simulation.add(100, {.depth = 1, .rate = 50});
  CHECK(cause(simulation, light) == "nothing");
  CHECK(cause(simulation, hog) == "device");
}

TEST_CASE("a disk waits for its own limit, or for its group's") {
  Simulation simulation(on(Ssd{}));
  const NodeId group = simulation.dispatcher().add_group(control::kRoot, 100);
  const NodeId member = simulation.add(100, {}, group);
  const NodeId limited = simulation.add(100, {});
  simulation.dispatcher().set_sla(group, {.iops = {.total = 100}});
  simulation.dispatcher().set_sla(limited, {.limit = Share(0.1)});
  CHECK(cause(simulation, member) == "limit");
  CHECK(cause(simulation, limited) == "limit");
}

TEST_CASE("an urgent disk that floods waits for its debt") {
  Simulation simulation(on(Ssd{}));
  const NodeId swap = simulation.add(100, {.op = Op::write});
  simulation.dispatcher().set_sla(swap, {.urgent = true});
  simulation.add(100, {});
  CHECK(cause(simulation, swap) == "debt");
}

TEST_CASE("a burst on an urgent disk makes its group wait for the debt") {
  Simulation simulation(on(Ssd{}));
  const NodeId group = simulation.dispatcher().add_group(control::kRoot, 100);
  const NodeId sibling = simulation.add(100, {}, group);
  simulation.add(100, {});
  simulation.run(2s);
  const NodeId swap = simulation.dispatcher().add_disk(group, 100);
  simulation.dispatcher().set_sla(swap, {.urgent = true});
  simulation.start(swap, {.op = Op::write});
  simulation.run(20ms);
  CHECK(simulation.dispatcher().throttle_reason(sibling, simulation.now()) == control::ThrottleReason::debt);
}

}  // namespace
}  // namespace fairdisk::sim
