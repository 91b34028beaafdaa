#include <doctest/doctest.h>

#include "core/engine/meter.h"

namespace fairdisk::engine {

using namespace std::chrono_literals;
using control::Duration;

TEST_CASE("a percentile is within an eighth of the truth, from microseconds to a minute") {
  for (Duration latency = 8us; latency < 60s; latency = latency * 21 / 20) {
    Histogram histogram;
    for (int fast = 0; fast < 98; ++fast) histogram.record(0us);
    histogram.record(latency);
    histogram.record(latency);
    REQUIRE(std::chrono::abs(histogram.percentile(99) - latency) <= latency / 8);
    REQUIRE(histogram.percentile(50) < 1us);
  }
}

TEST_CASE("a histogram takes any latency, and an empty one has percentiles of zero") {
  Histogram histogram;
  CHECK(histogram.percentile(99) == 0s);
  histogram.record(1000h);
  CHECK(histogram.percentile(100) == Histogram::upper_bound(Histogram::kBuckets - 1));
}

TEST_CASE("recent counters cover this window and the last, and fade without being touched") {
  const control::Instant start(100s);
  Meter meter;
  for (const Duration at : {0s, 1s, 2s, 3s, 4s})
    meter.at(start + at).count_success(control::Op::read, 512, at);

  CHECK(recent_since(start + 5s) == start + 2s);
  CHECK(meter.recent(start + 5s).requests() == 3);
  CHECK(meter.recent(start + 5s).read_latency.sum() == 9s);
  SUBCASE("a window later") { CHECK(meter.recent(start + 6s).requests() == 1); }
  SUBCASE("much later") { CHECK(meter.recent(start + 8s).read_latency.count() == 0); }
  CHECK(meter.total().traffic(control::Op::read).bytes == 2560);
}

TEST_CASE(
    "what is due follows weights, reserves and limits, however the controller has bent its own shares") {
  const auto node = [](const char* name, const char* parent, double bent) {
    return NodeStatistics{.name = name, .parent = parent, .weight = 100, .share_due = control::Share(bent)};
  };
  Statistics stats{
      .recent_span = 1s,
      .groups = {node("g", "", 0.3)},
      .disks = {{node("a", "g", 0.1)}, {node("b", "g", 0.2)}, {node("c", "", 0.7)}, {node("idle", "", 0)}}};
  stats.disks[0].sla.limit = control::Share(0.1);
  stats.disks[2].reserve = control::Share(0.6);
  sum_up(stats);
  CHECK(stats.groups[0].share_due.count() == doctest::Approx(0.4));
  CHECK(stats.disks[0].share_due.count() == doctest::Approx(0.1));
  CHECK(stats.disks[1].share_due.count() == doctest::Approx(0.3));
  CHECK(stats.disks[2].share_due.count() == doctest::Approx(0.6));
  CHECK(stats.disks[3].share_due.count() == 0);
}

}  // namespace fairdisk::engine
