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
    meter.count_success(control::Op::read, 512, start, start + at);

  CHECK(recent_since(start + 5s) == start + 2s);
  CHECK(meter.recent(start + 5s).requests() == 3);
  CHECK(meter.recent(start + 5s).read_latency.sum() == 9s);
  SUBCASE("a window later") { CHECK(meter.recent(start + 6s).requests() == 1); }
  SUBCASE("much later") { CHECK(meter.recent(start + 8s).read_latency.count() == 0); }
  CHECK(meter.total().traffic(control::Op::read).bytes == 2560);
}

}  // namespace fairdisk::engine
