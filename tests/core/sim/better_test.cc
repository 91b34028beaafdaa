// Faults that IO controllers are known for. docs/controller.md lists them under the same numbers.
#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {
namespace {

TEST_CASE("1: a shallow queue keeps its share beside a deep one, even with a lax latency target") {
  Setup setup = on(Ssd{}, 2);
  setup.tuning.qos.read.latency = 50ms;
  Simulation simulation(setup);
  const NodeId shallow = simulation.add(200, {.depth = 6});
  simulation.add(100, {.depth = 128});
  const Outcome outcome = settled(simulation);
  CHECK(outcome[shallow].use / outcome.use == within(0.015, 2.0 / 3));
  CHECK(outcome.use > 0.97);
}

TEST_CASE("1: the depth that fills the device is found from above and from below") {
  for (const int channels : {2, 4, 24}) {
    for (const std::uint32_t first : {2, 200}) {
      CAPTURE(channels);
      CAPTURE(first);
      Setup setup = on(Ssd{.channels = channels});
      setup.tuning.depth = first;
      Simulation simulation(setup);
      simulation.add(100, {.depth = 64});
      simulation.add(100, {.depth = 64});
      simulation.run(5s);
      CHECK(simulation.run(2s).use > 0.96);
      CHECK(simulation.dispatcher().depth() <= 3 * channels);
    }
  }
}

TEST_CASE("1: a light reader beside a hog waits for little more than the device itself") {
  Simulation simulation(on(Ssd{}));
  const NodeId light = simulation.add(100, kLightReader);
  simulation.add(100, {.depth = 64});
  const Outcome outcome = settled(simulation);
  CHECK(ms(outcome[light].percentile(99)) < 2.5);
  CHECK(outcome.use > 0.97);
}

TEST_CASE("2: large requests are split while somebody needs low latency, and not otherwise") {
  Simulation simulation(on(Ssd{}));
  const NodeId bulk = simulation.add(100, kBulkWriter);
  const NodeId other = simulation.add(100, {.depth = 32});
  const auto pieces_per_request = [&](const Outcome& outcome) {
    return static_cast<double>(outcome[bulk].pieces) / static_cast<double>(outcome[bulk].latencies.size());
  };
  CHECK(pieces_per_request(settled(simulation)) == within(0.02, 1));

  simulation.stop(other);
  const NodeId light = simulation.add(500, kLightReader);
  const Outcome protecting = settled(simulation);
  CHECK(pieces_per_request(protecting) > 4);
  CHECK(protecting[light].iops == within(0.01, 200));
  CHECK(ms(protecting[light].percentile(99)) < 10);
  CHECK(protecting.use > 0.85);

  simulation.stop(light);
  simulation.run(2s);
  CHECK(pieces_per_request(settled(simulation)) == within(0.02, 1));
}

TEST_CASE("3: flush, FUA, trim and zero are paid for") {
  for (const Load& load :
       {Load{.op = Op::flush}, Load{.op = Op::write, .fua = true}, Load{.op = Op::trim, .size = kib(1024)},
        Load{.op = Op::zero, .size = kib(1 << 20)}}) {
    CAPTURE(static_cast<int>(load.op));
    Simulation simulation(on(Ssd{}));
    const NodeId reader = simulation.add(100, {});
    const NodeId other = simulation.add(100, load);
    const Outcome outcome = settled(simulation);
    CHECK(outcome[reader].use / outcome[other].use == within(0.02, 1));
  }
}

TEST_CASE("4: small hops on a hard disk are not sequential") {
  control::Dispatcher dispatcher(control::PolicyKind::none, on(HardDisk{}).tuning);
  const NodeId disk = dispatcher.add_disk(control::kRoot, 100);
  const auto cost_at = [&](std::uint64_t page) {
    control::Request request{.disk = disk, .offset = kib(4 * page), .length = kib(4)};
    dispatcher.enqueue(request, {});
    const control::Piece piece = dispatcher.next({}).value();
    dispatcher.complete(piece, {});
    return ms(to_duration(piece.cost));
  };
  CHECK(cost_at(0) > 5);
  CHECK(cost_at(1) < 0.1);
  CHECK(cost_at(256) > 5);
  CHECK(cost_at(512) > 5);
}

TEST_CASE("5: vrate falls in a stall, and comes back after it") {
  Simulation simulation(on(Ssd{}));
  simulation.add(100, {});
  simulation.add(100, {});
  const double before = settled(simulation).vrate;
  simulation.device().stall(2s, simulation.now());
  simulation.run(1s);
  CHECK(simulation.run(1s).vrate < before / 4);
  simulation.run(500ms);
  CHECK(simulation.run(1s).use > 0.97);
}

TEST_CASE("5: vrate does not run away while nobody is throttled") {
  Simulation simulation(on(Ssd{}));
  simulation.add(100, kLightReader);
  simulation.add(100, kLightReader);
  CHECK(settled(simulation, 60s).vrate == within(0.01, 1));
}

TEST_CASE("5: weights hold when the host, and not the device, is the bottleneck") {
  Setup setup = on(Ssd{.channels = 32, .read_base = 80us, .read_page = 20us});
  setup.host_work = 40us;
  setup.transit = 10us;
  Simulation simulation(setup);
  const NodeId high = simulation.add(300, {});
  const NodeId low = simulation.add(100, {});
  simulation.run(2s);
  const Outcome outcome = simulation.run(4s);
  CHECK(outcome[high].iops / (outcome[high].iops + outcome[low].iops) == within(0.03, 0.75));
  CHECK(outcome[high].iops + outcome[low].iops > 0.95 * 25000);
}

TEST_CASE("5: the search for the depth does not inflate vrate") {
  Setup setup = on(Ssd{.channels = 12});
  setup.tuning.depth = 512;
  Simulation simulation(setup);
  simulation.add(200, {.depth = 8});
  simulation.add(100, {.depth = 8});
  for (int step = 0; step < 100; ++step) CHECK(simulation.run(50ms).vrate < 3);
}

TEST_CASE("6: a disk that was idle gets its share at once, and no more") {
  Simulation simulation(on(Ssd{}));
  const NodeId steady = simulation.add(100, {});
  const NodeId late = simulation.add(100, {});
  simulation.run(2s);
  simulation.stop(late);
  simulation.run(10s);
  simulation.start(late, {});
  const Outcome first = simulation.run(200ms);
  CHECK(first[late].use > 0.48);
  CHECK(first[steady].use > 0.42);
}

TEST_CASE("6: a disk that used little has saved up little") {
  Simulation simulation(on(Ssd{}));
  const NodeId quiet = simulation.add(100, {.depth = 1, .rate = 100});
  simulation.run(10s);
  const NodeId steady = simulation.add(100, {});
  simulation.start(quiet, {});
  CHECK(simulation.run(300ms)[steady].use > 0.4);
}

TEST_CASE("6: short pauses cost nothing") {
  Simulation simulation(on(Ssd{}));
  const NodeId steady = simulation.add(100, {});
  const NodeId pausing = simulation.add(100, {});
  simulation.run(4s);
  double difference = 0;
  for (int round = 0; round < 20; ++round) {
    simulation.stop(pausing);
    const Outcome paused = simulation.run(35ms);  // of which it takes 16 to drain its queue
    simulation.start(pausing, {});
    const Outcome resumed = simulation.run(165ms);
    difference +=
        (paused[steady].use - paused[pausing].use) * 35 + (resumed[steady].use - resumed[pausing].use) * 165;
  }
  CHECK(std::abs(difference) / (20 * 200) < 0.01);
}

TEST_CASE("7: more connections to a disk get it no more") {
  Simulation simulation(on(Ssd{}));
  const NodeId one = simulation.add(100, {.depth = 8});
  const NodeId many = simulation.add(100, {.depth = 8});
  for (int i = 0; i < 15; ++i) simulation.start(many, {.depth = 8});
  const Outcome outcome = settled(simulation);
  CHECK(outcome[many].use / outcome[one].use == within(0.01, 1));
}

TEST_CASE("7: fractions are kept, however small a request's cost or a disk's share") {
  // By this model a read costs 2.5 ns, and a write 5.
  Setup setup = on(Ssd{}, 1e5);
  setup.tuning.depth = 6;
  Simulation simulation(setup);
  const NodeId group = simulation.dispatcher().add_group(control::kRoot, 10000);
  const NodeId reader = simulation.add(100, {}, group);
  const NodeId writer = simulation.add(100, {.op = Op::write}, group);
  const NodeId tiny = simulation.add(15, {.depth = 8});
  simulation.run(30s);  // the tiny disk's first turn, in which it is measured, is ten seconds of its share
  const Outcome outcome = settled(simulation, 30s);
  CHECK(outcome[reader].use / outcome[writer].use == within(0.01, 1));
  CHECK(outcome[tiny].use == within(0.03, 15.0 / 10015));
}

TEST_CASE("8: a parent's new weight applies at once to a request that waits") {
  Simulation simulation(on(Ssd{}));
  simulation.add(10000, {});
  const NodeId group = simulation.dispatcher().add_group(control::kRoot, 1);
  simulation.run(1s);
  const NodeId starved = simulation.add(100, {.size = kib(128), .depth = 1}, group);
  REQUIRE(simulation.run(1005ms)[starved].latencies.empty());
  simulation.dispatcher().set_weight(group, 10000);
  CHECK_FALSE(simulation.run(10ms)[starved].latencies.empty());
}

TEST_CASE("9: the least weight beside the greatest still gets its answers in time") {
  Simulation simulation(on(Ssd{}));
  const NodeId strong = simulation.add(10000, {});
  const NodeId weak = simulation.add(1, {.op = Op::write, .size = kib(128), .depth = 128});
  const NodeId crowded = simulation.add(1, {.op = Op::write, .size = kib(128), .max_wait = 5s});
  const Outcome outcome = simulation.run(50s);
  CHECK(outcome[weak].latencies.size() >= 2 * 128);
  CHECK(outcome[weak].percentile(100) < 25s);
  CHECK(outcome[crowded].percentile(100) < 7s);
  CHECK(outcome[strong].use > 0.95);
}

TEST_CASE("9: nobody starves behind disks that skip the line") {
  Simulation simulation(on(HardDisk{}));
  for (int i = 0; i < 4; ++i) simulation.add(10000, {.depth = 1});
  const NodeId weak = simulation.add(1, {.size = kib(128), .depth = 8});
  const Outcome outcome = simulation.run(60s);
  CHECK(outcome[weak].latencies.size() >= 16);
  CHECK(outcome[weak].percentile(100) < 25s);
}

TEST_CASE("9: the guard against starving is no way to buy a share") {
  Simulation simulation(on(Ssd{}));
  const NodeId strong = simulation.add(1000, {});
  simulation.add(10, {.size = kib(1024), .depth = 768, .max_wait = 7s});
  simulation.run(30s);
  CHECK(simulation.run(60s)[strong].use > 0.83);
}

}  // namespace
}  // namespace fairdisk::sim
