#pragma once

#include <deque>
#include <functional>
#include <optional>

#include "tests/core/base/temp_dir.h"
#include "tests/core/engine/simulation/tenant.h"

namespace fairdisk::engine::simulation {

template <typename Choice>
Choice one_of(Timeline& timeline, std::initializer_list<Choice> choices) {
  return choices.begin()[timeline.below(choices.size())];
}

// A device with tenants, and the daemons that serve them one after the other. A seed decides everything.
class LifeCycle {
 public:
  LifeCycle(std::uint64_t seed, Coverage& counted, std::uint64_t device_size);

  void format();
  void choose_faults();
  void start_daemon();  // it serves nobody yet

  void each(void (Tenant::*action)());
  void load(std::uint64_t most_answers);
  void drain();

  // `meanwhile` blocks, and is called until a kill or a cut strikes.
  void end_daemon(const std::function<void()>& meanwhile = {});
  void stop_daemon();

  Timeline timeline;
  Coverage& coverage;
  const DeviceOptions device_options;
  SimulatedDevice device;
  DaemonOptions daemon_options;
  std::deque<Tenant> tenants;

 private:
  void kill_daemon(const std::function<void()>& meanwhile);

  std::optional<TempDir> run_directory_{std::in_place};

 public:
  std::optional<Daemon> daemon;
};

}  // namespace fairdisk::engine::simulation
