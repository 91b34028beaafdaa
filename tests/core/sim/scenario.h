// Shorthand for tests in the simulator.
#pragma once

#include <doctest/doctest.h>

#include "core/sim/simulation.h"

namespace fairdisk::sim {

constexpr Bytes kib(std::uint64_t count) { return Bytes(count * 1024); }

// The device with its true model, its rates multiplied by `model_scale`, and latency targets that suit it.
inline Setup on(const DeviceSpec& device, double model_scale = 1) {
  const control::DeviceRates rates = true_rates(device, model_scale);
  const bool capped = std::holds_alternative<CloudVolume>(device);
  const bool slow = std::holds_alternative<HardDisk>(device);
  Setup setup{.device = device};
  setup.tuning.model = capped ? control::caps_model(rates) : control::linear_model(rates);
  setup.tuning.qos.read.latency = slow ? 50ms : 5ms;
  setup.tuning.qos.write.latency = slow ? 50ms : 10ms;
  return setup;
}

inline Setup without_control(Setup setup) {
  setup.policy = control::PolicyKind::none;
  return setup;
}

inline Outcome settled(Simulation& simulation, Duration stretch = 5s) {
  simulation.run(4s);
  return simulation.run(stretch);
}

inline doctest::Approx within(double tolerance, double value) {
  return doctest::Approx(value).epsilon(tolerance).scale(0);
}

inline double ms(Duration span) { return control::nanoseconds(span) / 1e6; }

inline constexpr Load kLightReader{.depth = 1, .rate = 200};
inline constexpr Load kBulkWriter{.op = Op::write, .size = kib(1024), .depth = 16, .streams = 1};

}  // namespace fairdisk::sim
