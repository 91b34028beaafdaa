// A tenant that has the device to itself must not pay for the controller.
#include <array>

#include "tests/core/sim/scenario.h"

namespace fairdisk::sim {
namespace {

constexpr Ssd kNvme{.channels = 32, .read_base = 80us, .read_page = 20us};

struct Case {
  const char* name;
  DeviceSpec device;
  Load load;
  Duration host_work{};
  std::uint32_t depth = 0;  // the profile's, where the guess from the model is far off
  int runs = 1;             // more where chance alone moves one second's figure by some percent
};

constexpr Load kStream{.size = kib(1024), .depth = 8, .streams = 1};
const std::array kCases{
    Case{"ssd", Ssd{}, {}},
    Case{"ssd, one at a time", Ssd{}, {.depth = 1}},
    Case{"ssd, stream", Ssd{}, kStream},
    Case{"wide ssd", Ssd{.channels = 24}, {.depth = 64}},
    Case{"nvme, stream", kNvme, kStream},
    Case{"nvme behind a slow host", kNvme, {}, 40us},
    Case{"nvme behind a slow host, stream", kNvme, kStream, 500us},
    Case{"ssd, in bursts", Ssd{.channels = 24}, {.depth = 64, .every = 500ms, .lasts = 100ms}},
    Case{"cloud", CloudVolume{}, {}},
    Case{"far cloud", CloudVolume{.iops = 6000, .round_trip = 5ms}, {.depth = 64}, {}, 32},
    Case{"hard disk", HardDisk{}, {}},
    Case{"hard disk, stream", HardDisk{}, kStream},
    Case{"stripe", Stripe{}, {}, {}, 32, 10},
};

// In each second, from soon after the start.
std::vector<double> iops_of(const Case& lone, double model_scale, control::PolicyKind policy) {
  Setup setup = on(lone.device, model_scale);
  setup.tuning.qos = {};
  setup.tuning.depth = static_cast<std::uint32_t>(lone.depth * model_scale);
  setup.policy = policy;
  setup.host_work = lone.host_work;
  std::vector<double> iops(4);
  for (int run = 0; run < lone.runs; ++run, ++setup.seed) {
    Simulation simulation(setup);
    const NodeId disk = simulation.add(100, lone.load);
    simulation.run(500ms);
    for (double& second : iops) second += simulation.run(1s)[disk].iops / lone.runs;
  }
  return iops;
}

TEST_CASE("a lone tenant gets 97% of what it does without control, though the model is off by a third") {
  for (const Case& lone : kCases) {
    const std::vector<double> uncontrolled = iops_of(lone, 1, control::PolicyKind::none);
    for (const double scale : {0.67, 1.33}) {
      const std::vector<double> controlled = iops_of(lone, scale, control::PolicyKind::iocost);
      for (std::size_t second = 0; second < controlled.size(); ++second) {
        INFO(doctest::String(lone.name), ", model at ", scale, ", second ", second);
        CHECK(controlled[second] >= 0.97 * uncontrolled[second]);
      }
    }
  }
}

TEST_CASE("a newcomer has its share at once beside a tenant that was alone") {
  Setup setup = on(Ssd{}, 0.5);
  setup.tuning.qos = {};
  Simulation simulation(setup);
  simulation.add(100, {.depth = 128});
  simulation.run(10s);
  const NodeId newcomer = simulation.add(100, {});
  CHECK(simulation.run(20ms)[newcomer].iops > 0);
  const Outcome outcome = simulation.run(200ms);
  CHECK(outcome[newcomer].use > 0.48);
  CHECK(outcome.use > 0.95);
}

}  // namespace
}  // namespace fairdisk::sim
