// Hard disks, capped volumes, and devices that change while they are in use.
#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {
namespace {

constexpr Load kRandomReader{.depth = 16};
constexpr Load kSequentialReader{.depth = 16, .streams = 1};

double iops_alone(const DeviceSpec& device, const Load& load) {
  Simulation simulation(on(device));
  const NodeId disk = simulation.add(100, load);
  return settled(simulation)[disk].iops;
}

TEST_CASE("figure 12: 2:1 on a hard disk, random or sequential, each against what it reaches alone") {
  for (const auto& [high_load, low_load] :
       {std::pair{kRandomReader, kRandomReader}, std::pair{kRandomReader, kSequentialReader},
        std::pair{kSequentialReader, kSequentialReader}}) {
    CAPTURE(high_load.streams + low_load.streams);
    Simulation simulation(on(HardDisk{}));
    const NodeId high = simulation.add(200, high_load);
    const NodeId low = simulation.add(100, low_load);
    const Outcome outcome = settled(simulation, 30s);
    const double high_part = outcome[high].iops / iops_alone(HardDisk{}, high_load);
    const double low_part = outcome[low].iops / iops_alone(HardDisk{}, low_load);
    CHECK(high_part / low_part == within(0.06, 2));
    CHECK(high_part + low_part > 0.93);
  }
}

TEST_CASE("a run on a hard disk makes a light reader wait, but not for long") {
  Simulation simulation(on(HardDisk{}));
  const NodeId light = simulation.add(100, {.depth = 1, .rate = 10});
  const NodeId bulk = simulation.add(100, kBulkWriter);
  const Outcome outcome = settled(simulation, 20s);
  CHECK(ms(outcome[light].percentile(100)) < 65);
  CHECK(outcome[bulk].iops > 0.85 * iops_alone(HardDisk{}, kBulkWriter));
}

TEST_CASE("a stream that dawdles pays for the seeks that it causes") {
  Simulation simulation(on(HardDisk{}));
  const NodeId steady = simulation.add(900, kRandomReader);
  simulation.add(100, {.op = Op::write, .depth = 1, .streams = 1, .think = 4ms});
  CHECK(settled(simulation, 20s)[steady].use > 0.87);
}

TEST_CASE("a slow stream does not pay for its seeks at the share that it has donated") {
  Simulation simulation(on(HardDisk{}));
  const NodeId log = simulation.add(100, {.op = Op::write, .depth = 1, .streams = 1, .rate = 8});
  simulation.add(100, kRandomReader);
  CHECK(ms(settled(simulation, 30s)[log].percentile(99)) < 30);
}

TEST_CASE("what a run overdrew at a low weight is not owed at a high one") {
  Simulation simulation(on(HardDisk{}));
  const NodeId stream = simulation.add(1, {.size = kib(128), .depth = 8, .streams = 1});
  simulation.add(1000, kRandomReader);
  simulation.run(25s);
  simulation.dispatcher().set_weight(stream, 1000);
  CHECK(simulation.run(2s)[stream].use > 0.4);
}

TEST_CASE("one disk's streams each get runs of their own") {
  const Load streams{.op = Op::write, .size = kib(128), .depth = 32, .streams = 4};
  Simulation uncontrolled(without_control(on(HardDisk{})));
  const NodeId disk = uncontrolled.add(100, streams);
  CHECK(iops_alone(HardDisk{}, streams) > 3 * settled(uncontrolled)[disk].iops);
}

TEST_CASE("one request at a time is enough to get a share of a hard disk") {
  Simulation simulation(on(HardDisk{}));
  const NodeId serial = simulation.add(200, {.depth = 1});
  const NodeId deep = simulation.add(100, kRandomReader);
  const Outcome outcome = settled(simulation, 60s);
  CHECK(outcome[serial].use / outcome[deep].use == within(0.1, 2));
  CHECK(outcome.use > 0.95);
}

TEST_CASE("figure 17: on capped volumes, a service keeps its rate beside a flood of swap") {
  const Load flood{.op = Op::write, .size = kib(256), .depth = 128};
  for (const CloudVolume& volume : {CloudVolume{3000, 125e6, 700us}, CloudVolume{64000, 1000e6, 300us},
                                    CloudVolume{6000, 240e6, 1ms}, CloudVolume{30000, 480e6, 500us}}) {
    CAPTURE(volume.iops);
    const Load service{.depth = 4, .think = 10ms};
    const auto protection = [&](const Setup& setup) {
      Simulation simulation(setup);
      const NodeId disk = simulation.add(500, service);
      simulation.add(100, flood);
      return settled(simulation)[disk].iops / iops_alone(volume, service);
    };
    CHECK(protection(on(volume)) > 0.85);
    CHECK(protection(without_control(on(volume))) < 0.3);
  }
}

TEST_CASE("on a capped volume, small reads and large writes share by the cap that each uses") {
  Simulation simulation(on(CloudVolume{}));
  const NodeId reader = simulation.add(200, {});
  const NodeId writer = simulation.add(100, {.op = Op::write, .size = kib(256), .depth = 8});
  const Outcome outcome = settled(simulation);
  CHECK(outcome[reader].use / outcome[writer].use == within(0.02, 2));
  CHECK(outcome.use > 0.95);
}

TEST_CASE("within 3 s of a change of speed or a stall, shares are right and the device is full") {
  for (const DeviceSpec& device : {DeviceSpec{Ssd{}}, DeviceSpec{HardDisk{}}, DeviceSpec{CloudVolume{}}}) {
    CAPTURE(device.index());
    Setup setup = on(device);
    setup.tuning.qos = {};
    Simulation simulation(setup);
    const NodeId high = simulation.add(200, {.depth = 16});
    const NodeId low = simulation.add(100, {.op = Op::write, .size = kib(16), .depth = 64});
    simulation.add(500, {.depth = 1, .rate = 5});
    simulation.run(5s);
    for (const double slowdown : {3.0, 1.0, 0.0, 0.33}) {
      CAPTURE(slowdown);
      if (slowdown == 0) {
        simulation.device().stall(2s, simulation.now());
        simulation.run(2s);
      } else {
        simulation.device().slow_down(slowdown);
      }
      simulation.run(3s);
      const Outcome outcome = simulation.run(3s);
      CHECK(outcome[high].use / outcome[low].use == within(0.05, 2));
      CHECK(outcome.use > 0.9);
    }
  }
}

// By what the device really spent on each, of which the model knows nothing.
void check_reader_beside_writer(const Ssd& device, double tolerance) {
  for (std::uint64_t seed = 1; seed <= 5; ++seed) {
    CAPTURE(seed);
    Setup setup = on(device);
    setup.seed = seed;
    Simulation simulation(setup);
    const NodeId reader = simulation.add(200, {});
    const NodeId writer = simulation.add(100, {.op = Op::write, .size = kib(64), .depth = 16});
    simulation.run(20s);
    const Outcome outcome = simulation.run(30s);
    CHECK(outcome[reader].use / outcome.use == within(tolerance, 2.0 / 3));
    CHECK(outcome[writer].use / outcome.use == within(2 * tolerance, 1.0 / 3));
    CHECK(outcome.use > 0.95);
  }
}

TEST_CASE("shares hold when an SSD's write cache runs out") {
  check_reader_beside_writer({.write_cache = kib(65536), .uncached_factor = 4}, 0.04);
}

TEST_CASE("shares hold on an SSD that pauses to collect garbage") {
  check_reader_beside_writer({.collect_after = kib(2048), .collection = 60ms}, 0.08);
}

}  // namespace
}  // namespace fairdisk::sim
