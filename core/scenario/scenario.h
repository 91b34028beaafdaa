// A scenario file: a modelled device, a tree of tenants, and what happens when. See docs/simulate.md.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/config/config.h"
#include "core/sim/workload.h"

namespace fairdisk::scenario {

using control::Duration;

// Times count from the scenario's start.
struct TimedLoad {
  std::string name;
  std::string disk;
  sim::Load load;
  std::shared_ptr<const sim::Trace> trace;  // owns the load's
  Duration start{};
  Duration stop{};
  std::string swaps;  // the load that stands for a memory leak, if this one allocates
};

struct Event {
  std::string name;
  Duration at{};
  std::optional<double> slowdown;     // of the device, from then on
  std::optional<Duration> stall;      // the device does nothing for so long
  std::optional<double> model_scale;  // the cost model's rates become this multiple of the true ones
};

struct Scenario {
  std::string title;
  Duration duration{};
  Duration warmup{};  // in no phase
  std::uint64_t seed = 1;
  sim::DeviceSpec device;
  config::Config config;  // its policy, QoS, groups, disks and source; no more
  std::vector<TimedLoad> loads;
  std::vector<Event> events;
};

// Reads and checks a scenario, and the iologs that it names. Every failure is a UsageError.
Scenario load(const std::filesystem::path& file);

// The same for the bytes of a file. `file` names it in messages and anchors its relative paths.
Scenario parse(std::string_view bytes, const std::filesystem::path& file);

// By the names that control.policy takes.
void set_policy(Scenario& scenario, const std::string& name);
std::string policy_name(const Scenario& scenario);

}  // namespace fairdisk::scenario
