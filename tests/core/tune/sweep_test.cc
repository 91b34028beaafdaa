#include "core/tune/sweep.h"

#include <doctest/doctest.h>

namespace fairdisk::tune {
namespace {

using namespace std::chrono_literals;

Step step(double vrate, control::Duration alone, control::Duration contended, double throughput) {
  return {vrate, {.latency = alone}, {contended, contended, 2 * contended, throughput}};
}

TEST_CASE("choices run from the last step that isolates to the first that fills the device") {
  const std::vector<Step> steps{step(0.2, 9ms, 20ms, 20),   step(0.4, 1ms, 2ms, 40),
                                step(0.6, 1ms, 2100us, 60), step(0.8, 1ms, 4ms, 80),
                                step(1.0, 1ms, 10ms, 99),   step(1.4, 1ms, 12ms, 100)};
  const std::vector<Choice> choices = choose(steps);
  REQUIRE(choices.size() == 3);
  CHECK((choices[0].qos.max_vrate == 0.6 && choices[1].qos.max_vrate == 0.8));
  CHECK((choices[2].vrate == 1.0 && !choices[2].qos.max_vrate));
  CHECK(choices[0].qos.min_vrate == 0.4);  // below it, the light load suffers even alone
  CHECK((!choices[2].qos.min_vrate && !choices[2].qos.read.latency));
  CHECK(choices[0].qos.read.latency == 2700us);
  CHECK((choices[1].qos.read.latency == 8ms && choices[1].qos.write.latency == 16ms));
}

TEST_CASE("the balanced choice keeps most of the throughput") {
  const std::vector<Step> steps{step(0.2, 1ms, 1ms, 20), step(0.7, 1ms, 9ms, 70), step(1.0, 1ms, 10ms, 100)};
  const control::Qos qos = choose(steps)[1].qos;
  CHECK((qos.max_vrate == 0.7 && qos.min_vrate == 0.35));
}

TEST_CASE("no throughput is given up where that buys no latency") {
  const std::vector<Step> steps{step(0.5, 1ms, 2ms, 50), step(1.0, 1ms, 2ms, 100)};
  for (const Choice& choice : choose(steps)) CHECK(choice.vrate == 1.0);
}

TEST_CASE("a step without answers is not taken for a fast one") {
  const std::vector<Step> steps{step(0.2, 0ms, 0ms, 0), step(0.5, 1ms, 2ms, 50), step(1.0, 1ms, 9ms, 100)};
  CHECK(choose(steps).front().vrate == 0.5);
  CHECK(!choose(std::span(steps).first(1)).front().qos.read.latency);
}

TEST_CASE("vrates follow the device, within the range of qos.min and qos.max") {
  CHECK((vrates_around(3).front() == 0.6 && vrates_around(3).back() == 4.2));
  CHECK(vrates_around(1e-4) == std::vector{0.01});
  CHECK(vrates_around(1e4) == std::vector{100.0});
}

}  // namespace
}  // namespace fairdisk::tune
