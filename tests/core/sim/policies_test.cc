// FAIRIO and WDT: their papers' experiments, and the cases where the papers' rules needed mending.
#include <array>

#include "core/control/wdt/wdt.h"
#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {
namespace {

using control::PolicyKind;
using Weights = std::array<std::uint32_t, 4>;
using Loads = std::array<Load, 4>;

constexpr std::array kBoth{PolicyKind::fairio, PolicyKind::wdt};
constexpr Weights kFairioWeights{300, 400, 500, 600};
constexpr Weights kWdtWeights{1000, 500, 250, 100};

Setup under(PolicyKind policy, Setup setup) {
  setup.policy = policy;
  return setup;
}

// The true model, and wrong ones: too slow, too fast, and of another kind of device.
std::array<Setup, 4> with_any_model(PolicyKind policy, const DeviceSpec& device, const DeviceSpec& other) {
  Setup mistaken = on(other);
  mistaken.device = device;
  return {under(policy, on(device)), under(policy, on(device, 0.3)), under(policy, on(device, 3)),
          under(policy, mistaken)};
}

// The disks are nodes 1 to 4.
Outcome contest(const Setup& setup, const Weights& weights, const Loads& loads, Duration stretch) {
  Simulation simulation(setup);
  for (std::size_t i = 0; i < weights.size(); ++i) simulation.add(weights[i], loads[i]);
  simulation.run(std::holds_alternative<Stripe>(setup.device) ? 20s : 10s);
  return simulation.run(stretch);
}

struct Errors {
  double points = 0;    // of the whole, in percent
  double relative = 0;  // to the disk's due
};

template <typename Measure>
Errors worst(const Outcome& outcome, const Weights& weights, Measure measure) {
  double all = 0;
  double weight = 0;
  for (NodeId i = 0; i < weights.size(); ++i) {
    all += std::invoke(measure, outcome[i + 1]);
    weight += weights[i];
  }
  Errors errors;
  for (NodeId i = 0; i < weights.size(); ++i) {
    const double due = weights[i] / weight;
    const double error = std::abs(std::invoke(measure, outcome[i + 1]) / all - due);
    errors = {std::max(errors.points, 100 * error), std::max(errors.relative, error / due)};
  }
  return errors;
}

double bytes_of(const DiskOutcome& disk) { return static_cast<double>((disk.read + disk.written).count()); }

double all_bytes(const Outcome& outcome) {
  double all = 0;
  for (const DiskOutcome& disk : outcome.disks) all += bytes_of(disk);
  return all;
}

TEST_CASE("fairio shares a stripe's disk time by weight, at nearly the throughput of no control") {
  constexpr Load kRandom{.op = Op::write, .size = kib(64), .depth = 96};
  for (const auto& [weights, points] : {std::pair(kFairioWeights, 1.5), {{100, 400, 800, 1600}, 1.7}}) {
    CAPTURE(weights[0]);
    const Loads loads{kRandom, kRandom, kRandom, kRandom};
    const Outcome outcome = contest(under(PolicyKind::fairio, on(Stripe{})), weights, loads, 60s);
    const Outcome uncontrolled = contest(without_control(on(Stripe{})), weights, loads, 60s);
    CHECK(worst(outcome, weights, &DiskOutcome::use).points < points);
    CHECK(all_bytes(outcome) / all_bytes(uncontrolled) > 0.965);
  }
}

TEST_CASE("fairio shares a stripe's disk time between cheap and dear requests") {
  constexpr Load kRandom{.size = kib(64), .depth = 96};
  constexpr Load kSequential{.size = kib(64), .depth = 96, .streams = 1};
  constexpr Load kSmall{.depth = 96};
  constexpr Load kLarge{.size = kib(256), .depth = 96};
  for (const auto& [a, b] : {std::pair(kRandom, kSequential), {kSmall, kLarge}}) {
    const Outcome outcome =
        contest(under(PolicyKind::fairio, on(Stripe{})), kFairioWeights, {a, b, a, b}, 60s);
    CHECK(worst(outcome, kFairioWeights, &DiskOutcome::use).points < 3);
  }
}

TEST_CASE("fairio shares a hard disk's time among mixed sizes, whatever the model says") {
  const Loads loads{
      {{.depth = 8}, {.size = kib(256), .depth = 8}, {.size = kib(64), .depth = 8}, {.depth = 8}}};
  for (const Setup& setup : with_any_model(PolicyKind::fairio, HardDisk{}, Ssd{})) {
    const Outcome outcome = contest(setup, kFairioWeights, loads, 15s);
    CHECK(worst(outcome, kFairioWeights, &DiskOutcome::use).relative < 0.02);
    CHECK(outcome.use > 0.99);
  }
}

TEST_CASE("fairio tells cheap from dear requests on parallel channels") {
  for (const auto& [size, points] : {std::pair(kib(4), 2.5), {kib(64), 7}}) {
    const Load writer{.op = Op::write, .size = size};
    const Outcome outcome =
        contest(under(PolicyKind::fairio, on(Ssd{})), kFairioWeights, {{{}, writer, {}, writer}}, 10s);
    CHECK(worst(outcome, kFairioWeights, &DiskOutcome::use).points < points);
    CHECK(outcome.use > 0.95);
  }
}

TEST_CASE("fairio lets a disk save up for a request that its share of a cycle does not buy") {
  Simulation simulation(under(PolicyKind::fairio, on(HardDisk{})));
  const NodeId small = simulation.add(1, {.size = kib(1024), .depth = 2});
  simulation.add(99, {});
  CHECK(settled(simulation, 60s)[small].use == within(0.2, 0.01));
}

TEST_CASE("wdt shares an SSD's sectors by weight at any depth, whatever the model says") {
  const Loads loads{{{.depth = 16}, {.depth = 16}, {.depth = 32}, {.depth = 64}}};
  for (const Setup& setup : with_any_model(PolicyKind::wdt, Ssd{}, HardDisk{})) {
    const Outcome outcome = contest(setup, kWdtWeights, loads, 6s);
    CHECK(worst(outcome, kWdtWeights, bytes_of).relative < 0.02);
    CHECK(outcome.use > 0.95);
  }
}

// The paper's table 1: mean sizes, to the sector, and reads for each write. Each container reads and
// writes in that ratio, as fast as it is let, in an order of its own.
Trace container(Bytes size, double reads_per_write, Random& random) {
  Trace trace(60000);
  for (Recorded& request : trace) {
    const Op op = random.unit() * (1 + reads_per_write) < 1 ? Op::write : Op::read;
    const Bytes length = size + Bytes(512) * random.below(9) - kib(2);
    request.access = {op, kib(16) * random.below(1 << 20), length};
  }
  return trace;
}

TEST_CASE("wdt shares 10:5:2.5:1 among the paper's loads, and moves more than static caps do") {
  Random random(1);
  const std::array traces{container(Bytes(9728), 0.34, random), container(kib(5), 1.94, random),
                          container(kib(5), 1.67, random), container(Bytes(2560), 0.87, random)};
  Loads loads;
  for (std::size_t i = 0; i < loads.size(); ++i) loads[i].trace = &traces[i];
  const Outcome outcome = contest(under(PolicyKind::wdt, on(Ssd{})), kWdtWeights, loads, 10s);
  CHECK(worst(outcome, kWdtWeights, bytes_of).relative < 0.05);

  // The paper's static throttling, given the best total there is: a cap on reads and one on writes.
  Simulation capped(without_control(on(Ssd{})));
  for (std::size_t i = 0; i < loads.size(); ++i) {
    const double each = all_bytes(outcome) / 10 * kWdtWeights[i] / 1850 / 2;
    capped.dispatcher().set_sla(capped.add(100, loads[i]), {.bps = {.read = each, .write = each}});
  }
  capped.run(10s);
  CHECK(all_bytes(outcome) / all_bytes(capped.run(10s)) > 1.2);
}

TEST_CASE("wdt predicts the 80th percentile of demand") {
  control::DemandPredictor predictor;
  for (const double rate : {90, 110, 90, 110}) predictor.add(rate);
  CHECK(predictor.predict() == within(0.001, 108.4));
}

TEST_CASE("wdt carries over a window's residual, and no more") {
  Simulation simulation(under(PolicyKind::wdt, on(Ssd{})));
  const NodeId steady = simulation.add(100, {});
  const NodeId quiet = simulation.add(100, {.depth = 1, .rate = 50});
  simulation.run(5s);
  simulation.start(quiet, {});
  CHECK(simulation.run(40ms)[quiet].use > 0.9);
  simulation.run(200ms);
  CHECK(simulation.run(500ms)[steady].use == within(0.03, 0.5));
}

TEST_CASE("a heavy disk that wants little is served promptly, holds up nobody, and hoards nothing") {
  for (const PolicyKind policy : kBoth) {
    CAPTURE(static_cast<int>(policy));
    Simulation simulation(under(policy, on(Ssd{})));
    const NodeId light = simulation.add(700, kLightReader);
    const NodeId high = simulation.add(200, {});
    const NodeId low = simulation.add(100, {.depth = 64});
    const Outcome outcome = settled(simulation);
    CHECK(outcome.use > 0.97);
    CHECK(outcome[high].use / outcome[low].use == within(0.03, 2));
    CHECK(ms(outcome[light].percentile(99)) < 5);
    CHECK(outcome.timer_wakeups == 0);

    simulation.start(light, {});
    simulation.run(400ms);
    CHECK(simulation.run(1s)[light].use == within(0.05, 0.7));
  }
}

TEST_CASE("fairio and wdt share by groups, also under a group's cap") {
  for (const PolicyKind policy : kBoth) {
    for (const double cap : {0.0, 1200.0, 9.0}) {
      CAPTURE(static_cast<int>(policy));
      CAPTURE(cap);
      Simulation simulation(under(policy, on(Ssd{})));
      const NodeId group = simulation.dispatcher().add_group(control::kRoot, 100);
      simulation.dispatcher().set_sla(group, {.iops = {.total = cap}});
      const NodeId high = simulation.add(200, {.depth = 8}, group);
      const NodeId low = simulation.add(100, {.depth = 16}, group);
      simulation.add(100, {});
      const Outcome outcome = settled(simulation, 20s);
      CHECK(outcome[high].iops / outcome[low].iops == within(cap == 9 ? 0.25 : 0.03, 2));
      CHECK(outcome[high].iops + outcome[low].iops == within(0.03, cap > 0 ? cap : 2000));
    }
  }
}

}  // namespace
}  // namespace fairdisk::sim
