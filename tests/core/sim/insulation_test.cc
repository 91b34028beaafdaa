// A tenant with a share s gets at least s of what it gets alone: its R-value is about 1 or more.
#include <numeric>

#include "tests/core/sim/contest.h"
#include "tests/core/sim/upheaval.h"

namespace fairdisk::sim {
namespace {

using control::Share;

struct Pairing {
  const char* name;
  DeviceSpec device;
  std::vector<Contestant> contestants;
  double least_together = 0.95;  // strict turns give 1
  Duration longest_tail = 60ms;  // of the first
};

double together(const std::vector<Standing>& standings) {
  return std::transform_reduce(standings.begin(), standings.end(), 0.0, std::plus(),
                               [](const Standing& standing) { return standing.kept; });
}

TEST_CASE("tenants that wait keep their shares beside any neighbour, and overlap where that is harmless") {
  const std::vector<Pairing> cases{
      {"log, bulk", Ssd{}, {{400, kLog}, {100, kBulkWriter}}},
      {"log, copy", Ssd{}, {{400, kLog}, {100, kCopy}}},
      {"log, flood", Ssd{}, {{400, kLog}, {100, kFlood}}, 1.25},
      {"lookup, bulk", Ssd{}, {{400, kLookup}, {100, kBulkWriter}}, 1.25},
      {"lookup, flood", Ssd{}, {{400, kLookup}, {100, kFlood}}, 1.5},
      {"lookup, flood, 10:1", Ssd{}, {{1000, kLookup}, {100, kFlood}}, 1.5},
      {"lookup, log", Ssd{}, {{400, kLookup}, {100, kLog}}, 1.3},
      {"lookup, scan", Ssd{}, {{100, kLookup}, {100, kScan}}, 1.1},
      {"dd, dd", Ssd{}, {{1000, kDd}, {100, kDd}}},
      {"four", Ssd{}, {{400, kLog}, {200, kLookup}, {100, kBulkWriter}, {100, kFlood}}, 1.4},
      {"log, bulk, cache", kCachedSsd, {{400, kLog}, {100, kBulkWriter}}},
      {"log, copy, cache", kCachedSsd, {{400, kLog}, {100, kCopy}}},
      {"log, bulk, cloud", CloudVolume{}, {{400, kLog}, {100, kBulkWriter}}},
      {"lookup, scan, hard disk", HardDisk{}, {{400, kLookup}, {100, kScan}}, 0.95, 200ms},
  };
  for (const Pairing& each : cases) {
    INFO(doctest::String(each.name));
    const std::vector<Standing> standings = contest(untuned(each.device), each.contestants, 10s);
    for (const Standing& standing : standings) CHECK(standing.r_value() > 0.9);
    CHECK(together(standings) > each.least_together);
    CHECK(standings[0].p999 < each.longest_tail);
  }
}

TEST_CASE("without control, a neighbour's writes in the cache stop a tenant that commits") {
  const auto standings =
      contest(without_control(untuned(kCachedSsd)), {{400, kLog}, {100, kBulkWriter}}, 10s);
  CHECK(standings[0].r_value() < 0.05);
}

TEST_CASE("a tenant that thinks as long as it waits is insulated too") {
  for (const Duration think : {1ms, 4ms}) {
    CAPTURE(ms(think));
    const Load thinker{.op = Op::write, .size = kib(8), .depth = 1, .think = think / 2, .flush_every = 1};
    for (const Standing& standing : contest(untuned(Ssd{}), {{400, thinker}, {100, kBulkWriter}}, 10s))
      CHECK(standing.r_value() > 0.9);
  }
}

TEST_CASE("a tenant that mostly sleeps does not wait for others' turns") {
  const auto standings = contest(untuned(Ssd{}), {{200, kLightReader}, {400, kLog}, {100, kBulkWriter}}, 10s);
  CHECK(ms(standings[0].p99) < 10);
  CHECK(standings[1].r_value() > 0.9);
  CHECK(standings[2].r_value() > 0.9);
}

TEST_CASE("a neighbour gains nothing by splitting its requests, pausing or flushing") {
  const std::vector<Load> neighbours{
      {.op = Op::write, .depth = 64, .streams = 1},
      {.op = Op::write, .size = kib(64), .depth = 1, .think = 3ms},
      {.op = Op::write, .size = kib(1024), .depth = 4, .every = 200ms, .lasts = 20ms},
      {.op = Op::write, .size = kib(256), .depth = 16, .flush_every = 2},
      {.op = Op::write, .size = kib(1024), .depth = 16, .every = 100ms, .lasts = 2ms},
      {.op = Op::write, .size = kib(256), .depth = 4, .fua = true},
      {.op = Op::flush, .depth = 8},
  };
  for (const DeviceSpec& device : {DeviceSpec{Ssd{}}, DeviceSpec{kCachedSsd}}) {
    for (std::size_t i = 0; i < neighbours.size(); ++i) {
      CAPTURE(i);
      CHECK(contest(untuned(device), {{400, kLog}, {100, neighbours[i]}}, 10s)[0].r_value() > 0.85);
    }
  }
}

TEST_CASE(
    "a reserve insulates as a weight does, and a neighbour's reserve or limit takes only what it says") {
  const Setup setup = untuned(Ssd{});
  const control::Sla half{.reserve = Share(0.5)};
  CHECK(contest(setup, {{.weight = 1, .load = kLog, .sla = half}, {10000, kBulkWriter}}, 10s)[0].kept > 0.48);

  const auto reserved = contest(setup, {{400, kLog}, {.weight = 1, .load = kBulkWriter, .sla = half}}, 10s);
  CHECK(reserved[0].kept > 0.85 * 0.5);
  CHECK(reserved[1].use > 0.48);

  const control::Sla fifth{.limit = Share(0.2)};
  const auto limited = contest(setup, {{400, kLog}, {.weight = 400, .load = kBulkWriter, .sla = fifth}}, 10s);
  CHECK(limited[0].kept > 0.9 * 0.8);
  CHECK(limited[1].use == within(0.1, 0.2));
}

TEST_CASE("a writer that was confined does not wait when it comes back to an idle device") {
  Simulation simulation(untuned(kCachedSsd));
  const NodeId log = simulation.add(400, kLog);
  const NodeId writer = simulation.add(100, kBulkWriter);
  simulation.run(3s);
  simulation.stop(writer);
  simulation.abandon(writer);
  simulation.run(200ms);
  simulation.stop(log);
  simulation.run(500ms);
  simulation.start(writer, {.op = Op::write, .depth = 1});
  CHECK(simulation.run(5ms)[writer].iops > 0);
}

TEST_CASE("loads that can overlap do so again after a spell of turns") {
  Simulation simulation(untuned(Ssd{}));
  const NodeId log = simulation.add(400, kLog);
  const NodeId flood = simulation.add(100, kFlood);
  const double before = settled(simulation)[flood].use;
  simulation.dispatcher().set_weight(log, 10000);
  simulation.run(2s);
  simulation.dispatcher().set_weight(log, 400);
  simulation.run(1s);
  CHECK(simulation.run(3s)[flood].use > 0.9 * before);
}

TEST_CASE("a disk is told how long others keep it waiting") {
  const auto kept_waiting = [](const Load& load, bool with_neighbour) {
    Simulation simulation(untuned(Ssd{}));
    const NodeId disk = simulation.add(100, load);
    if (with_neighbour) simulation.add(300, kBulkWriter);
    simulation.run(2s);
    double sum = 0;
    for (int sample = 0; sample < 200; ++sample) {
      simulation.run(51ms);
      sum += simulation.dispatcher().kept_waiting(disk);
    }
    return sum / 200;
  };
  CHECK(kept_waiting(kFlood, false) == 0);
  CHECK(kept_waiting(kFlood, true) == within(0.15, 0.75));
  CHECK(kept_waiting(kLog, true) > 0.6);
}

TEST_CASE("in random contests every tenant that is busy half of the time when alone is insulated") {
  for (const std::uint64_t seed : seeds(60, {77, 95, 100, 113, 225, 312, 357})) {
    const RandomContest drawn = RandomContest::draw(seed, false);
    const std::vector<Standing> standings = contest(drawn.setup, drawn.contestants, drawn.stretch);
    INFO(drawn.describe(standings));
    for (const Standing& standing : standings) {
      if (standing.busy_alone >= 0.5) CHECK(standing.r_value() >= drawn.least_r);
    }
  }
}

TEST_CASE("in random contests tenants that can each fill the device share it by weight") {
  for (const std::uint64_t seed : seeds(30, {38, 42, 51, 64, 83})) {
    const RandomContest drawn = RandomContest::draw(seed, true);
    const std::vector<Standing> standings = contest(drawn.setup, drawn.contestants, drawn.stretch);
    INFO(drawn.describe(standings));
    // A cache drains beside the reads, so there the uses do not add up to one device.
    const auto* ssd = std::get_if<Ssd>(&drawn.setup.device);
    const bool adds_up = ssd == nullptr || ssd->volatile_cache == Bytes();
    double all = 0;
    for (const Standing& standing : standings) all += standing.use;
    for (const Standing& standing : standings) {
      if (standing.share == 0) continue;
      CHECK(standing.r_value() >= drawn.least_r);
      if (adds_up) CHECK(standing.use / all == within(0.05, standing.share));
    }
  }
}

}  // namespace
}  // namespace fairdisk::sim
