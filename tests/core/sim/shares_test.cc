#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {
namespace {

TEST_CASE("without control the deeper queue wins") {
  Simulation simulation(without_control(on(Ssd{})));
  const NodeId shallow = simulation.add(200, {.depth = 16});
  const NodeId deep = simulation.add(100, {.depth = 64});
  const Outcome outcome = settled(simulation);
  CHECK(outcome[deep].use / outcome[shallow].use == within(0.02, 4));
}

TEST_CASE("shares hold and the device is full, however wrong the model's speed") {
  for (const double scale : {0.05, 0.5, 2.0, 20.0}) {
    CAPTURE(scale);
    Simulation simulation(on(Ssd{}, scale));
    const NodeId high = simulation.add(200, {.depth = 16});
    const NodeId low = simulation.add(100, {.depth = 48});
    const Outcome outcome = settled(simulation);
    CHECK(outcome[high].use / outcome[low].use == within(0.02, 2));
    CHECK(outcome.use > 0.97);
  }
}

TEST_CASE("an idle disk's share goes to its own group") {
  Simulation simulation(on(Ssd{}));
  const NodeId group = simulation.dispatcher().add_group(control::kRoot, 300);
  const NodeId busy = simulation.add(100, {}, group);
  const NodeId leaving = simulation.add(200, {}, group);
  simulation.add(100, {});
  CHECK(settled(simulation)[busy].use == within(0.02, 0.25));
  simulation.stop(leaving);
  CHECK(settled(simulation)[busy].use == within(0.02, 0.75));
  CHECK(simulation.dispatcher().shares(leaving).due == control::Share(0));
}

TEST_CASE("random trees of random loads get their hweights") {
  for (std::uint64_t seed = 1; seed <= 25; ++seed) {
    CAPTURE(seed);
    Random random(seed);
    Setup setup = on(Ssd{.channels = 1 + static_cast<int>(random.below(8))}, 0.3 + 3 * random.unit());
    setup.seed = seed;
    Simulation simulation(setup);
    const auto weight = [&] { return static_cast<std::uint32_t>(50 + random.below(450)); };
    std::vector<NodeId> groups{control::kRoot};
    const auto group = [&] { return groups[random.below(groups.size())]; };
    for (auto n = random.below(4); n > 0; --n)
      groups.push_back(simulation.dispatcher().add_group(group(), weight()));
    std::vector<NodeId> disks;
    for (auto n = 2 + random.below(5); n > 0; --n) {
      const Load load{.op = random.below(2) == 0 ? Op::read : Op::write,
                      .size = kib(4 << random.below(7)),
                      .depth = 16 + static_cast<int>(random.below(48)),
                      .streams = static_cast<int>(random.below(3))};
      disks.push_back(simulation.add(weight(), load, group()));
    }
    simulation.run(16s);  // a wrong speed has each disk measured, in a turn of its own
    const Outcome outcome = settled(simulation, 10s);
    CHECK(outcome.use > 0.93);
    for (const NodeId disk : disks) {
      const double due = simulation.dispatcher().shares(disk).due.count();
      CHECK(std::abs(outcome[disk].use / outcome.use - due) < 0.02 * due + 0.002);
    }
  }
}

TEST_CASE("vrate stays within qos.min and qos.max") {
  Setup setup = on(Ssd{});
  setup.tuning.qos.max_vrate = 0.4;
  Simulation simulation(setup);
  const NodeId high = simulation.add(200, {});
  const NodeId low = simulation.add(100, {.op = Op::write, .size = kib(256)});
  const Outcome capped = settled(simulation);
  CHECK(capped.use == within(0.02, 0.4));
  CHECK(capped[high].use / capped[low].use == within(0.02, 2));
  // The timer is for a request, and there is no polling in between.
  CHECK(capped.timer_wakeups <= 2 * (capped[high].pieces + capped[low].pieces));

  setup.tuning.qos = {.min_vrate = 3};
  simulation.dispatcher().retune(setup.tuning);
  CHECK(settled(simulation).vrate >= 2.999);
}

TEST_CASE("a latency target that can be met is met, at the hog's expense") {
  Setup setup = on(Ssd{});
  setup.tuning.qos.read.latency = 1200us;
  Simulation simulation(setup);
  const NodeId light = simulation.add(100, kLightReader);
  simulation.add(100, {.size = kib(16)});
  const Outcome outcome = settled(simulation, 10s);
  CHECK(ms(outcome[light].percentile(90)) < 1.2 + 0.25 + 0.15);  // the target, its own cost, and transit
  CHECK(outcome.use > 0.6);
}

TEST_CASE("a latency target that cannot be met does not idle the device") {
  for (const double scale : {1.0, 0.5}) {
    Setup setup = on(Ssd{}, scale);
    setup.tuning.qos.read.latency = 100us;
    Simulation simulation(setup);
    simulation.add(100, kLightReader);
    simulation.add(100, {});
    CHECK(settled(simulation, 60s).use > 0.95);
  }
}

TEST_CASE("once every disk is idle, nothing is left to wake up for") {
  Simulation simulation(on(Ssd{}));
  const NodeId disk = simulation.add(100, {});
  simulation.run(1s);
  simulation.stop(disk);
  simulation.run(1s);
  CHECK(simulation.unanswered() == 0);
  CHECK(simulation.dispatcher().wake_time() == control::kNever);
  CHECK(simulation.dispatcher().report_time() == control::kNever);
}

TEST_CASE("a seed replays its run, and another seed does not") {
  const auto latencies = [](std::uint64_t seed) {
    Setup setup = on(Ssd{});
    setup.seed = seed;
    Simulation simulation(setup);
    simulation.add(100, kBulkWriter);
    const NodeId light = simulation.add(100, kLightReader);
    return simulation.run(1s)[light].latencies;
  };
  CHECK(latencies(7) == latencies(7));
  CHECK(latencies(7) != latencies(8));
}

}  // namespace
}  // namespace fairdisk::sim
