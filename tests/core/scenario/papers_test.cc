// The files in scenarios/ show what their papers do.
#include "core/scenario/run.h"
#include "tests/core/sim/scenario.h"

namespace fairdisk::scenario {
namespace {

using namespace std::chrono_literals;
using sim::ms;
using sim::within;

Result play(const std::string& name, const std::string& policy = "") {
  Scenario scenario = load(SCENARIOS + name + ".toml");
  if (!policy.empty()) set_policy(scenario, policy);
  return run(scenario);
}

// Each of the first disks is within `points` of its percentage of the device's time.
void check_shares(const Stretch& stretch, const std::vector<double>& percentages, double points) {
  for (std::size_t i = 0; i < percentages.size(); ++i) {
    const Figures& disk = stretch.disks.at(i);
    INFO(disk.name, " has ", 100 * disk.share, "% from ", ms(stretch.start), " ms, and not ", percentages[i]);
    CHECK(std::abs(100 * disk.share - percentages[i]) <= points);
  }
}

double p99_ms(const Figures& disk) { return ms(disk.latency.value_or(Latencies{.p99 = 1h}).p99); }

TEST_CASE("every shipped scenario is valid") {
  for (const auto& file : std::filesystem::directory_iterator(SCENARIOS)) CHECK_NOTHROW(load(file.path()));
}

TEST_CASE("Zygaria, figure 3: reserves are met, spare time goes to the lowest first, and a limit stops it") {
  const Result result = play("zygaria-fig3");
  REQUIRE(result.phases.size() == 5);
  for (const Stretch& phase : result.phases) {
    CHECK(phase.total.share > 0.94);
    const double room = 100 * (phase.total.share - phase.disks[3].share);
    std::vector<double> levels{6, 14, 20};
    for (int tenths = 0; levels[0] + levels[1] + levels[2] < room; ++tenths) {
      const double water = tenths / 10.0;
      levels = {std::clamp(water, 6.0, 16.0), std::max(water, 14.0), std::max(water, 20.0)};
    }
    // The ballast is busy, and its turns cost the sessions some of their spare time.
    check_shares(phase, levels, 2);
  }
}

TEST_CASE("Zygaria, figure 4: sessions come and go, and none bursts to catch up") {
  const Result result = play("zygaria-fig4");
  const std::vector<std::vector<double>> levels{
      {100, 0, 0}, {50, 50, 0}, {30, 30, 40}, {50, 0, 50}, {100, 0, 0}};
  REQUIRE(result.phases.size() == levels.size());
  for (std::size_t i = 0; i < levels.size(); ++i) check_shares(result.phases[i], levels[i], 2.5);
  for (const Stretch& sample : result.samples) {
    CHECK(sample.disks[1].share < 0.58);
    CHECK(sample.disks[2].share < (sample.start < 30s ? 0.48 : 0.58));
  }
}

TEST_CASE(
    "Zygaria, figure 6: media streams keep their rate beside bursts, where without control they do not") {
  const auto least_in_6s = [](const Result& result, std::size_t disk, double Figures::* figure) {
    double least = 1e9;
    for (std::size_t i = 3; i + 2 < result.samples.size(); ++i) {
      const auto of = [&](std::size_t step) { return result.samples[i + step].disks[disk].*figure; };
      least = std::min(least, (of(0) + of(1) + of(2)) / 3);
    }
    return least;
  };
  const Result result = play("zygaria-fig6");
  for (const std::size_t media : {1, 2, 3}) CHECK(least_in_6s(result, media, &Figures::iops) > 0.94 * 6);
  CHECK(least_in_6s(result, 0, &Figures::share) > 0.095);
  CHECK(result.phases[0].disks[0].share < 0.255);
  for (const Stretch& sample : result.samples) {
    if (sample.start < 2s || sample.end > 24s) continue;  // both bursts are on
    CHECK(sample.disks[4].share > 0.28);
    CHECK(sample.disks[5].share > 0.28);
  }

  Scenario unguarded = load(SCENARIOS "zygaria-fig6.toml");
  set_policy(unguarded, "none");
  for (config::GroupSettings& group : unguarded.config.groups) group.sla = {};
  for (config::DiskSettings& disk : unguarded.config.disks) disk.sla = {};
  CHECK(least_in_6s(run(unguarded), 1, &Figures::iops) < 0.5 * 6);
}

TEST_CASE("Zygaria, section 5.3: ten groups of ten get within 2% of the throughput without control") {
  Scenario scenario = load(SCENARIOS "zygaria-overhead.toml");
  const Stretch controlled = run(scenario).phases.at(0);
  for (const Figures& group : controlled.groups) CHECK(group.share == within(0.05, 0.1));
  set_policy(scenario, "none");
  for (config::GroupSettings& group : scenario.config.groups) group.sla = {};
  CHECK(controlled.total.iops == within(0.02, run(scenario).phases.at(0).total.iops));
}

TEST_CASE("IOCost, figures 10 to 13") {
  check_shares(play("iocost-fig10").phases.at(0), {66.7, 33.3}, 2);
  CHECK(play("iocost-fig11").phases.at(0).disks[1].share > 0.88);
  for (const Stretch& phase : play("iocost-fig12").phases) check_shares(phase, {66.7, 33.3}, 3);
  for (const Stretch& phase : play("iocost-fig13").phases) CHECK(phase.total.share > 0.85);
}

TEST_CASE("IOCost, figure 14: beside a memory leak the service keeps 80%") {
  const Result result = play("iocost-fig14");
  const double alone = result.phases.at(0).disks[0].iops;
  CHECK(result.phases.at(1).disks[0].iops > 0.8 * alone);
  CHECK(result.phases.at(1).disks[1].share < 0.2);

  Scenario unguarded = load(SCENARIOS "iocost-fig14.toml");
  set_policy(unguarded, "none");
  unguarded.config.disks[1].sla = {};
  CHECK(run(unguarded).phases.at(1).disks[0].iops < 0.5 * alone);
}

TEST_CASE("IOCost, figure 15: a service ramps up faster with debt than with free or with throttled swap") {
  const Result result = play("iocost-fig15");
  const auto pace = [&](std::size_t phase) { return result.phases.at(phase).disks[0].iops; };
  CHECK(pace(1) > 2 * pace(2));
  CHECK(pace(1) > 2 * pace(3));
}

TEST_CASE("IOCost, figure 16: eleven tenants keep their p99 under 1 s, where without control they do not") {
  const Stretch controlled = play("iocost-fig16").phases.at(0);
  const Stretch uncontrolled = play("iocost-fig16", "none").phases.at(0);
  for (std::size_t quiet = 0; quiet < 11; ++quiet) {
    CHECK(p99_ms(controlled.disks[quiet]) < 1000);
    CHECK(p99_ms(uncontrolled.disks[quiet]) > 1000);
  }
}

TEST_CASE("the database keeps its share of its rate beside the writer, where without control it does not") {
  const auto kept = [](const Result& result) {
    return result.phases.at(1).disks[0].iops / result.phases.at(0).disks[0].iops;
  };
  CHECK(kept(play("database")) > 0.85 * 0.8);
  CHECK(kept(play("database", "none")) < 0.05);
}

TEST_CASE("FAIRIO's scenarios share a stripe's time by weight") {
  // Members idle now and then, and the paper's shares are of the time that they work.
  const auto of_work = [](Stretch phase) {
    for (Figures& disk : phase.disks) disk.share /= phase.total.share;
    return phase;
  };
  check_shares(of_work(play("fairio").phases.at(0)), {16.7, 22.2, 27.8, 33.3}, 1.5);
  check_shares(of_work(play("fairio-wide").phases.at(0)), {3.4, 13.8, 27.6, 55.2}, 1.7);
}

TEST_CASE("WDT's scenario shares bytes by weight") {
  const Stretch phase = play("wdt").phases.at(0);
  const auto bps = [&](std::size_t disk) { return phase.disks[disk].read_bps + phase.disks[disk].write_bps; };
  CHECK(bps(0) / bps(3) == within(0.05, 10));
  CHECK(bps(1) / bps(3) == within(0.05, 5));
  CHECK(bps(2) / bps(3) == within(0.05, 2.5));
}

}  // namespace
}  // namespace fairdisk::scenario
