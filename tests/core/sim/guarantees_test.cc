// Reserves, limits, caps and debt.
#include <array>

#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {
namespace {

using control::PolicyKind;
using control::Share;
using control::Sla;

constexpr std::array kPolicies{PolicyKind::iocost, PolicyKind::fairio, PolicyKind::wdt, PolicyKind::none};

NodeId add(Simulation& simulation, std::uint32_t weight, const Sla& sla, const Load& load = {},
           NodeId parent = control::kRoot) {
  const NodeId disk = simulation.add(weight, load, parent);
  simulation.dispatcher().set_sla(disk, sla);
  return disk;
}

NodeId add_group(Simulation& simulation, std::uint32_t weight, const Sla& sla = {}) {
  const NodeId group = simulation.dispatcher().add_group(control::kRoot, weight);
  simulation.dispatcher().set_sla(group, sla);
  return group;
}

Setup under(PolicyKind policy) {
  Setup setup = on(Ssd{});
  setup.policy = policy;
  return setup;
}

TEST_CASE("under every policy a reserve is met and a limit is kept, at the device's present speed") {
  for (const PolicyKind policy : kPolicies) {
    CAPTURE(static_cast<int>(policy));
    Simulation simulation(under(policy));
    const NodeId reserved = add(simulation, 1, {.reserve = Share(0.4)}, {.depth = 8});
    const NodeId limited = add(simulation, 10000, {.limit = Share(0.1)});
    simulation.add(1000, {.depth = 64});
    for (const double slowdown : {1.0, 3.0}) {
      CAPTURE(slowdown);
      simulation.device().slow_down(slowdown);
      const Outcome outcome = settled(simulation);
      CHECK(outcome[reserved].use == within(0.04, 0.4));
      CHECK(outcome[limited].use == within(0.04, 0.1));
      CHECK(outcome.use > 0.93);
    }
  }
}

TEST_CASE("a limit holds on an idle device, and follows its speed") {
  Simulation simulation(on(Ssd{}));
  const NodeId limited = add(simulation, 100, {.limit = Share(0.2)});
  CHECK(settled(simulation)[limited].use == within(0.02, 0.2));
  simulation.device().slow_down(3);
  simulation.run(4s);
  CHECK(settled(simulation)[limited].use == within(0.2, 0.2));
}

TEST_CASE("each gets the larger of its reserve and its weighted level") {
  Simulation simulation(on(Ssd{}));
  const NodeId high = add(simulation, 100, {.reserve = Share(0.5)});
  const NodeId low = add(simulation, 100, {.reserve = Share(0.1)});
  const NodeId none = simulation.add(100, {.depth = 64});
  simulation.add(5000, {.depth = 1, .rate = 4});
  const Outcome outcome = settled(simulation);
  CHECK(outcome[high].use == within(0.02, 0.5));
  CHECK(outcome[low].use == within(0.02, 0.25));
  CHECK(outcome[none].use == within(0.02, 0.25));
}

TEST_CASE("a disk that is always busy but gets all it wants leaves the others their levels") {
  Simulation simulation(on(Ssd{}));
  simulation.add(10000, {.rate = 2000});
  const NodeId high = add(simulation, 100, {.reserve = Share(0.3)});
  const NodeId low = add(simulation, 100, {.reserve = Share(0.05)});
  const Outcome outcome = settled(simulation);
  CHECK(outcome[high].use / outcome.use == within(0.03, 0.3));
  CHECK(outcome[low].use > 0.16);
}

TEST_CASE("large requests with pauses between them do not make the device seem slow") {
  Simulation simulation(on(Ssd{}));
  const NodeId disk =
      add(simulation, 100, {.limit = Share(0.5)}, {.size = kib(2048), .depth = 1, .rate = 10});
  CHECK(settled(simulation, 20s)[disk].iops == within(0.01, 10));
  CHECK(simulation.dispatcher().speed() == within(0.1, 1));
}

TEST_CASE("reserves and limits move time within their group, and not out of it") {
  Simulation simulation(on(Ssd{}));
  const NodeId group = add_group(simulation, 100);
  const NodeId first = add(simulation, 100, {.reserve = Share(0.4)}, {}, group);
  const NodeId second = simulation.add(100, {}, group);
  simulation.add(100, {});
  CHECK(settled(simulation)[second].use == within(0.05, 0.1));
  simulation.dispatcher().set_sla(first, {.limit = Share(0.1)});
  CHECK(settled(simulation)[second].use == within(0.03, 0.4));
}

TEST_CASE("an unused reserve goes to the others, and is back at once") {
  Simulation simulation(on(Ssd{}));
  const NodeId reserved = simulation.dispatcher().add_disk(control::kRoot, 1);
  simulation.dispatcher().set_sla(reserved, {.reserve = Share(0.5)});
  const NodeId hog = simulation.add(10000, {});
  CHECK(settled(simulation)[hog].use > 0.98);
  simulation.start(reserved, {});
  CHECK(simulation.run(20ms)[reserved].use >= 0.5);
  CHECK(simulation.run(500ms)[reserved].use == within(0.1, 0.5));
}

TEST_CASE("weights count under a group's limit, its cap and its reserve") {
  for (const Sla& sla : {Sla{.limit = Share(0.3)}, Sla{.iops = {.total = 1200}}, Sla{.iops = {.total = 9}},
                         Sla{.reserve = Share(0.6)}}) {
    for (const bool alone : {true, false}) {
      CAPTURE(sla.iops.total);
      CAPTURE(alone);
      Simulation simulation(on(Ssd{}));
      const NodeId group = add_group(simulation, 100, sla);
      const NodeId high = simulation.add(200, {.depth = 8}, group);
      const NodeId low = simulation.add(100, {.depth = 16}, group);
      if (!alone) simulation.add(100, {});
      const Outcome outcome = settled(simulation, 20s);
      CHECK(outcome[high].iops / outcome[low].iops == within(0.05, 2));
    }
  }
}

TEST_CASE("caps hold within 2%, from one request a second upward") {
  for (const PolicyKind policy : kPolicies) {
    for (const double cap : {1.0, 37.0, 1500.0}) {
      CAPTURE(cap);
      Simulation simulation(under(policy));
      const NodeId group = add_group(simulation, 100, {.iops = {.total = cap}});
      const NodeId a = simulation.add(100, {.depth = 4}, group);
      const NodeId b = simulation.add(100, {.op = Op::write, .depth = 4}, group);
      const Outcome outcome = settled(simulation, cap < 100 ? 100s : 5s);
      CHECK(outcome[a].iops + outcome[b].iops == within(0.02, cap));
    }
  }
}

TEST_CASE("a cap on writes does not hold the same disk's reads") {
  Simulation simulation(on(Ssd{}));
  const NodeId disk = add(simulation, 100, {.iops = {.read = 1000, .write = 10}});
  simulation.start(disk, {.op = Op::write});
  CHECK(settled(simulation)[disk].iops == within(0.003, 1010));
}

TEST_CASE("a request larger than a second's allowance runs, and is paid in full") {
  Simulation simulation(on(Ssd{}));
  const NodeId disk = add(simulation, 100, {.bps = {.total = 100 * 1024}}, {.size = kib(1000), .depth = 2});
  CHECK(simulation.run(1s)[disk].latencies.size() == 1);
  CHECK(simulation.run(100s)[disk].latencies.size() == 10);
}

TEST_CASE("a burst is what was saved, and no more") {
  Simulation simulation(on(Ssd{}));
  const NodeId disk = add(simulation, 100, {.iops = {.total = 100}, .burst = 10s});
  CHECK(simulation.run(1s)[disk].iops == within(0.01, 1100));
  CHECK(simulation.run(5s)[disk].iops == within(0.01, 100));
}

TEST_CASE("a raised cap applies to requests that already wait") {
  Simulation simulation(on(Ssd{}));
  const NodeId disk = add(simulation, 100, {.bps = {.total = 100}});
  simulation.run(1s);
  simulation.dispatcher().set_sla(disk, {.bps = {.total = 4096e3}});
  CHECK(simulation.run(100ms)[disk].iops > 1000);
  CHECK(simulation.run(1s)[disk].iops == within(0.02, 1000));
}

constexpr Load kSwapFlood{.op = Op::write, .size = kib(64)};

TEST_CASE("urgent requests do not wait, and their group pays and no outsider") {
  Simulation simulation(on(Ssd{}));
  const NodeId group = add_group(simulation, 100);
  const NodeId swap =
      add(simulation, 1, {.urgent = true}, {.op = Op::write, .size = kib(64), .rate = 120}, group);
  const NodeId sibling = simulation.add(1000, {}, group);
  const NodeId outsider = simulation.add(100, {});
  const Outcome outcome = settled(simulation);
  CHECK(outcome[swap].iops == within(0.01, 120));
  CHECK(ms(outcome[swap].percentile(99)) < 10);
  CHECK(outcome[outsider].use == within(0.04, 0.5));
  CHECK(outcome[swap].use + outcome[sibling].use == within(0.05, 0.5));
}

TEST_CASE("a flood of urgent requests past a group's ceiling does not shut the group out afterwards") {
  for (const Sla& ceiling :
       {Sla{.limit = Share(0.05)}, Sla{.iops = {.total = 100}}, Sla{.bps = {.total = 1e6}}}) {
    Simulation simulation(on(Ssd{}));
    const NodeId group = add_group(simulation, 100, ceiling);
    const NodeId swap = add(simulation, 100, {.urgent = true}, kSwapFlood, group);
    simulation.run(5s);
    simulation.stop(swap);
    const NodeId sibling = simulation.add(100, {}, group);
    simulation.run(2s);
    CHECK(simulation.run(1s)[sibling].iops > 90);
  }
}

TEST_CASE("a group repays its debt before its other requests run") {
  Simulation simulation(on(Ssd{}));
  const NodeId group = add_group(simulation, 100);
  const NodeId sibling = simulation.add(100, {}, group);
  simulation.add(100, {});
  simulation.run(2s);
  const NodeId swap =
      add(simulation, 100, {.urgent = true}, {.op = Op::write, .size = kib(64), .depth = 64}, group);
  simulation.stop(swap);  // after one burst of 104 ms, which takes twice that to repay
  simulation.run(1ms);
  CHECK(ms(to_duration(simulation.dispatcher().debt(group, simulation.now()))) == within(0.02, 104));
  CHECK(simulation.run(190ms)[sibling].pieces == 0);
  simulation.run(100ms);
  CHECK(simulation.run(1s)[sibling].use == within(0.1, 0.5));
}

TEST_CASE("a flood of urgent requests is down to its fair share within 2 s") {
  for (const bool grouped : {false, true}) {
    CAPTURE(grouped);
    Simulation simulation(on(Ssd{}));
    const NodeId outsider = simulation.add(300, {});
    const NodeId group = grouped ? add_group(simulation, 100) : control::kRoot;
    if (grouped) simulation.add(100, {}, group);
    simulation.run(2s);
    const NodeId swap = add(simulation, 100, {.urgent = true}, kSwapFlood, group);
    simulation.run(2s);
    const Outcome outcome = simulation.run(5s);
    CHECK(outcome[swap].use == within(0.05, grouped ? 0.125 : 0.25));
    CHECK(outcome[outsider].use == within(0.02, 0.75));

    // Once it has ended, the disk is urgent again.
    simulation.stop(swap);
    simulation.run(2s);
    simulation.start(swap, {.op = Op::write, .size = kib(64), .depth = 8});
    CHECK(simulation.run(1ms)[swap].pieces == 8);
  }
}

TEST_CASE("debt is not forgiven on a device so slow that periods pass without a completion") {
  Simulation simulation(on(Ssd{.read_base = 850us * 16, .read_page = 150us * 16}));
  const NodeId reader = simulation.add(400, {.depth = 8});
  add(simulation, 100, {.urgent = true}, {.op = Op::write, .size = kib(128), .depth = 48, .streams = 1});
  simulation.run(10s);
  CHECK(simulation.run(30s)[reader].use > 0.7);
}

TEST_CASE("debt is forgiven while nobody else wants the device") {
  Simulation simulation(on(Ssd{}));
  const NodeId swap = add(simulation, 1, {.urgent = true, .pausable = true}, kSwapFlood);
  CHECK(settled(simulation)[swap].use > 0.98);
  CHECK_FALSE(simulation.dispatcher().wants_pause(swap));
  simulation.stop(swap);
  simulation.run(300ms);
  CHECK(simulation.dispatcher().debt(swap, simulation.now()) == control::DeviceTime());
}

TEST_CASE("a tenant that can be paused is, until its debt is repaid") {
  Simulation simulation(on(Ssd{}));
  simulation.add(300, {});
  const NodeId swap = add(simulation, 100, {.urgent = true, .pausable = true}, kSwapFlood);
  simulation.run(400ms);
  CHECK(simulation.dispatcher().wants_pause(swap));
  simulation.stop(swap);
  simulation.run(2s);
  CHECK_FALSE(simulation.dispatcher().wants_pause(swap));
}

}  // namespace
}  // namespace fairdisk::sim
