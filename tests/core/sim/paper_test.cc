// The experiments of the IOCost paper.
#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {
namespace {

// 80,000 random reads a second, of 100 µs each.
constexpr Ssd kSsd{.channels = 8, .read_base = 85us, .read_page = 15us};

Setup paper_setup(double model_scale = 1) {
  Setup setup = on(kSsd, model_scale);
  setup.transit = 2us;
  setup.tuning.qos.read = {.percentile = 90, .latency = 150us};  // below where the services shed load
  return setup;
}

constexpr Load kOnlineService{.depth = 64, .sheds_above = 200us};

TEST_CASE("figure 7: a disk that uses half of its share donates the rest, until it wants it") {
  Simulation simulation(paper_setup());
  const NodeId a = simulation.add(100, {.depth = 64});
  const NodeId b = simulation.add(200, {.depth = 16, .every = 10ms, .lasts = 3500us});
  simulation.run(1s);
  const Outcome donating = simulation.run(1s);
  CHECK(donating[b].use == within(0.3, 1.0 / 3));
  CHECK(donating[a].use > 0.5);  // its due is a third
  CHECK(simulation.dispatcher().shares(b).due.count() == within(1e-9, 2.0 / 3));
  CHECK(simulation.dispatcher().shares(b).now.count() < 0.45);

  simulation.start(b, {.depth = 64});
  simulation.run(500ms);
  const Outcome sharing = simulation.run(1s);
  CHECK(sharing[b].use / sharing[a].use == within(0.01, 2));
}

TEST_CASE("figure 10: two services that shed load get 2:1") {
  Simulation simulation(paper_setup());
  const NodeId high = simulation.add(200, kOnlineService);
  simulation.add(100, kOnlineService);
  simulation.run(2s);
  const Outcome outcome = simulation.run(3s);
  CHECK(outcome[high].use / outcome.use == within(0.03, 2.0 / 3));
  CHECK(outcome.use > 0.9);
}

TEST_CASE("figure 11: the low-weight service takes what the other leaves") {
  Simulation simulation(paper_setup());
  const NodeId high = simulation.add(200, {.depth = 1, .think = 100us});
  const NodeId low = simulation.add(100, kOnlineService);
  simulation.run(1s);
  const Outcome outcome = simulation.run(2s);
  CHECK(outcome[high].use < 0.07);
  CHECK(outcome[low].use > 0.85);
  CHECK(ms(outcome[high].percentile(50)) < 0.2);
  // By donation, and not by a vrate three times too high.
  CHECK(outcome.vrate < 1.1);
}

TEST_CASE("figure 13: vrate makes up for a model at half, and then at twice, the truth") {
  Simulation simulation(paper_setup());
  simulation.add(100, {.depth = 128});
  for (const double scale : {1.0, 0.5, 2.0}) {
    CAPTURE(scale);
    simulation.dispatcher().retune(paper_setup(scale).tuning);
    simulation.run(2500ms);
    const Outcome outcome = simulation.run(1500ms);
    CHECK(outcome.vrate == within(0.05, 1 / scale));
    CHECK(outcome.use > 0.93);
  }
}

}  // namespace
}  // namespace fairdisk::sim
