#include <array>

#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {
namespace {

Load random_load(Random& random) {
  const Op op = std::array{Op::read, Op::read, Op::write, Op::write, Op::flush, Op::trim}[random.below(6)];
  return {.op = op,
          .size = kib(4 << random.below(10)),
          .depth = 1 << random.below(6),
          .streams = static_cast<int>(random.below(3)),
          .fua = op == Op::write && random.below(4) == 0,
          .think = random.below(3) == 0 ? 1ms * static_cast<int>(random.below(200)) : 0ms};
}

TEST_CASE("every request ends, whatever comes, goes and changes meanwhile") {
  const std::array<DeviceSpec, 3> devices{Ssd{}, HardDisk{}, CloudVolume{}};
  using enum control::PolicyKind;
  for (std::uint64_t seed = 1; seed <= 120; ++seed) {
    CAPTURE(seed);
    Random random(seed);
    Setup setup = on(devices[seed % 3]);
    setup.seed = seed;
    setup.policy = seed <= 60 ? iocost : seed <= 90 ? fairio : wdt;
    Simulation simulation(setup);
    control::Dispatcher& dispatcher = simulation.dispatcher();
    const auto weight = [&] { return std::array<std::uint32_t, 4>{1, 100, 300, 10000}[random.below(4)]; };
    const auto any = [&](const std::vector<NodeId>& nodes) { return nodes[random.below(nodes.size())]; };
    std::vector<NodeId> groups{dispatcher.add_group(control::kRoot, 100)};
    std::vector<NodeId> disks{simulation.add(100, {})};

    for (int step = 0; step < 40; ++step) {
      switch (random.below(9)) {
        case 0: groups.push_back(dispatcher.add_group(any(groups), weight())); break;
        case 1: disks.push_back(simulation.add(weight(), random_load(random), any(groups))); break;
        case 2: simulation.start(any(disks), random_load(random)); break;
        case 3: simulation.stop(any(disks)); break;
        case 4: dispatcher.set_weight(any(random.below(2) == 0 ? disks : groups), weight()); break;
        case 5: dispatcher.set_parent(any(disks), any(groups)); break;
        case 6: dispatcher.retune(on(setup.device, 0.2 + 4 * random.unit()).tuning); break;
        case 7: simulation.device().stall(1ms * random.below(500), simulation.now()); break;
        default: simulation.device().slow_down(0.5 + 2 * random.unit());
      }
      simulation.run(1ms * (1 + random.below(400)));
      double due = 0;
      double now = 0;
      for (const NodeId disk : disks) {
        due += dispatcher.shares(disk).due.count();
        now += dispatcher.shares(disk).now.count();
      }
      if (due > 0) CHECK(due == within(1e-6, 1));
      CHECK(now == doctest::Approx(due).epsilon(1e-4));
    }

    for (const NodeId disk : disks) simulation.stop(disk);
    simulation.run(30s);
    CHECK(simulation.unanswered() == 0);
    CHECK(dispatcher.report_time() == control::kNever);
  }
}

}  // namespace
}  // namespace fairdisk::sim
