#include <doctest/doctest.h>

#include "core/config/config.h"
#include "core/control/cost_model.h"
#include "core/profile/profiler.h"
#include "core/profile/space.h"
#include "core/tune/report.h"
#include "tests/core/profile/modelled.h"

namespace fairdisk::tune {
namespace {

using namespace std::chrono_literals;

// Profiles a device, and tunes it once it has become `slowdown` times slower.
Findings tuned(const sim::DeviceSpec& device, double slowdown = 1) {
  const store::Label label = profile::empty_pool();
  const auto quiet = [](std::string_view) {};
  profile::ModelledTarget fresh(device);
  const profile::Profile measured = profile::measure(fresh, label, profile::Effort::quick, quiet);

  profile::ModelledTarget target(device, slowdown);
  const control::Tuning tuning{
      .model = control::linear_model(measured.rates), .qos = {.max_vrate = 0.1}, .depth = measured.depth};
  Findings findings = sweep(target, profile::prepare_space(target, label).islands, tuning, {}, quiet);
  CHECK(fresh.elapsed() + target.elapsed() < 5min);
  return findings;
}

TEST_CASE("on an SSD, the choices trade the light load's latency for throughput") {
  const Findings findings = tuned(sim::Ssd{});
  INFO(to_toml(findings));
  CHECK(findings.steps.front().contended.rate == doctest::Approx(findings.steps.front().vrate).epsilon(0.02));
  CHECK(findings.steps.back().alone.latency < findings.steps.back().contended.latency);
  CHECK(findings.proofs.front().latency < findings.proofs.back().latency);
  CHECK(findings.proofs.front().bytes_per_second < findings.proofs.back().bytes_per_second);
}

TEST_CASE("the sweep finds a device that is slower than its model") {
  const Findings findings = tuned(sim::Ssd{}, 3);
  INFO(to_toml(findings));
  CHECK((findings.choices.back().vrate > 0.25 && findings.choices.back().vrate < 0.5));
}

TEST_CASE("a hard disk is tuned in time, and what is printed is a valid part of a config") {
  const Findings findings = tuned(sim::HardDisk{});
  const config::Config config = config::parse("device.path = 'p'\n" + to_toml(findings), "t.toml");
  CHECK(config.qos.max_vrate == findings.choices[1].qos.max_vrate);
  CHECK(config.qos.read.latency == findings.choices[1].qos.read.latency);
}

}  // namespace
}  // namespace fairdisk::tune
