#include "core/scenario/run.h"

#include <fmt/core.h>

#include <set>

#include "core/config/values.h"
#include "core/scenario/tally.h"
#include "core/sim/simulation.h"

namespace fairdisk::scenario {
namespace {

using namespace std::chrono_literals;
using control::NodeId;

// The work done is counted this often, so that a run cannot pass its bound by much.
constexpr Duration kSlice = 100ms;

// Enough for a plot, and few enough that each holds several requests.
constexpr int kMostSamples = 120;

// More loads than this that start or stop together are counted, and not named.
constexpr std::size_t kMostNamed = 3;

control::Tuning tuning_of(const Scenario& scenario, double model_scale) {
  const control::DeviceRates rates = sim::true_rates(scenario.device, model_scale);
  const bool capped = std::holds_alternative<sim::CloudVolume>(scenario.device);
  return {.model = capped ? control::caps_model(rates) : control::linear_model(rates),
          .qos = scenario.config.qos};
}

void append(std::string& list, const std::string& item) { list += (list.empty() ? "" : ", ") + item; }

std::string cause_at(const Scenario& scenario, Duration now) {
  std::string cause;
  for (const auto& [when, verb] : {std::pair{&TimedLoad::stop, "stop"}, {&TimedLoad::start, "start"}}) {
    const auto count = static_cast<std::size_t>(std::ranges::count(scenario.loads, now, when));
    if (count > kMostNamed) append(cause, fmt::format("{} loads {}", count, verb));
    for (const TimedLoad& load : scenario.loads) {
      if (load.*when == now && count <= kMostNamed) append(cause, fmt::format("{} {}s", load.name, verb));
    }
  }
  for (const Event& event : scenario.events) {
    if (event.at == now) append(cause, event.name);
  }
  return cause;
}

std::set<Duration> changes_of(const Scenario& scenario) {
  std::set<Duration> changes{scenario.warmup, scenario.duration};
  for (const TimedLoad& load : scenario.loads) changes.insert({load.start, load.stop});
  for (const Event& event : scenario.events) changes.insert(event.at);
  return changes;
}

// The scenario's tenants and device, at play in a simulation.
class Stage {
 public:
  Stage(const Scenario& scenario, std::uint64_t most_requests)
      : scenario_(scenario),
        simulation_({.device = scenario.device,
                     .tuning = tuning_of(scenario, 1),
                     .policy = scenario.config.policy,
                     .seed = scenario.seed}),
        most_requests_(most_requests) {
    control::Dispatcher& dispatcher = simulation_.dispatcher();
    for (const config::GroupSettings& group : scenario.config.groups) {
      nodes_[group.name] = dispatcher.add_group(nodes_.at(group.parent), group.weight);
      dispatcher.set_sla(nodes_[group.name], group.sla);
    }
    for (const config::DiskSettings& disk : scenario.config.disks) {
      disks_.push_back(nodes_[disk.name] = dispatcher.add_disk(nodes_.at(disk.group), disk.weight));
      dispatcher.set_sla(disks_.back(), disk.sla);
    }
  }

  const std::vector<NodeId>& disks() const { return disks_; }

  void change(Duration now) {
    for (const TimedLoad& load : scenario_.loads) {
      if (load.start == now) started_[load.name] = simulation_.start(nodes_.at(load.disk), load.load);
      if (load.stop == now) simulation_.stop_load(started_.at(load.name));
    }
    for (const TimedLoad& load : scenario_.loads) {
      if (!started_.contains(load.name) || !started_.contains(load.swaps)) continue;
      simulation_.swap_for(started_.at(load.name), started_.at(load.swaps));
    }
    for (const Event& event : scenario_.events) {
      if (event.at == now) apply(event);
    }
  }

  sim::Outcome play(Duration now, Duration length) {
    if (requests_ > most_requests_) {
      throw scenario_.config.source.mistake(
          "duration", fmt::format("{} requests, the most that are simulated, were done after {}; shorten the "
                                  "scenario, or slow its device down",
                                  most_requests_, config::format_duration(now)));
    }
    sim::Outcome outcome = simulation_.run(length);
    for (const sim::DiskOutcome& disk : outcome.disks) {
      requests_ += std::max(disk.pieces, (disk.read + disk.written) / control::kPieceUnit);
    }
    return outcome;
  }

 private:
  void apply(const Event& event) {
    if (event.slowdown) simulation_.device().slow_down(*event.slowdown);
    if (event.stall) simulation_.device().stall(*event.stall, simulation_.now());
    if (event.model_scale) simulation_.dispatcher().retune(tuning_of(scenario_, *event.model_scale));
  }

  const Scenario& scenario_;
  sim::Simulation simulation_;
  std::map<std::string, NodeId> nodes_{{"", control::kRoot}};
  std::vector<NodeId> disks_;
  std::map<std::string, sim::LoadId> started_;
  std::uint64_t most_requests_;
  std::uint64_t requests_ = 0;
};

}  // namespace

Result run(const Scenario& scenario, std::uint64_t most_requests) {
  const std::set<Duration> changes = changes_of(scenario);
  const Duration sample_length = kSlice * ((scenario.duration - 1ns) / (kSlice * kMostSamples) + 1);
  Stage stage(scenario, most_requests);
  Tally phase(scenario.config, stage.disks(), scenario.warmup);
  Tally sample(scenario.config, stage.disks(), 0s);
  Result result;
  for (Duration now{}; now < scenario.duration;) {
    if (changes.contains(now)) stage.change(now);
    const Duration end = std::min(*changes.upper_bound(now), now - now % kSlice + kSlice);
    const sim::Outcome outcome = stage.play(now, end - now);
    sample.add(outcome, end - now);
    if (now >= scenario.warmup) phase.add(outcome, end - now);
    now = end;
    if (now % sample_length == 0s || now == scenario.duration) result.samples.push_back(sample.take());
    if (now > scenario.warmup && changes.contains(now)) result.phases.push_back(phase.take());
  }
  for (Stretch& stretch : result.phases) stretch.cause = cause_at(scenario, stretch.start);
  return result;
}

}  // namespace fairdisk::scenario
