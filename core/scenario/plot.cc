#include "core/scenario/plot.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/scenario/tally.h"

namespace fairdisk::scenario {
namespace {

// What a reader can tell apart.
constexpr std::size_t kMostLines = 7;
constexpr std::size_t kMostMarks = 8;

// One line in each panel.
struct Series {
  std::string name;
  std::vector<std::size_t> disks;
  double share = 0;  // summed over the samples
};

std::string topmost(const config::Config& config, const config::DiskSettings& disk) {
  std::string name = disk.name;
  for (std::string parent = disk.group; !parent.empty();) {
    name = parent;
    parent = std::ranges::find(config.groups, name, &config::GroupSettings::name)->parent;
  }
  return name;
}

void fold_the_least_busy(std::vector<Series>& all) {
  std::ranges::stable_sort(all, std::greater{}, &Series::share);
  Series rest{.name = fmt::format("the other {}", all.size() - kMostLines + 1)};
  for (; all.size() >= kMostLines; all.pop_back()) {
    rest.disks.insert(rest.disks.end(), all.back().disks.begin(), all.back().disks.end());
  }
  all.push_back(rest);
}

std::vector<Series> series_of(const config::Config& config, const Result& result) {
  std::vector<Series> all;
  for (std::size_t i = 0; i < config.disks.size(); ++i) {
    const config::DiskSettings& disk = config.disks[i];
    const std::string name = config.disks.size() > kMostLines ? topmost(config, disk) : disk.name;
    auto series = std::ranges::find(all, name, &Series::name);
    if (series == all.end()) series = all.insert(all.end(), {.name = name});
    series->disks.push_back(i);
    for (const Stretch& sample : result.samples) series->share += sample.disks[i].share;
  }
  if (all.size() > kMostLines) fold_the_least_busy(all);
  return all;
}

void draw(const Series& series, const Result& result, std::vector<chart::Panel>& panels) {
  for (chart::Panel& panel : panels) panel.lines.push_back({.name = series.name});
  for (const Stretch& sample : result.samples) {
    double share = 0;
    double iops = 0;
    Duration p99{};
    for (const std::size_t i : series.disks) {
      const Figures& disk = sample.disks[i];
      share += disk.share;
      iops += disk.iops;
      p99 = std::max(p99, disk.latency.value_or(Latencies()).p99);
    }
    const double middle = seconds(sample.start + sample.end) / 2;
    panels[0].lines.back().points.push_back(
        {middle, 100 * std::min(share, 1.0)});  // its edges can add a request
    panels[1].lines.back().points.push_back({middle, iops});
    panels[2].lines.back().points.push_back({middle, 1000 * seconds(p99)});
  }
}

}  // namespace

chart::LineChart plot(const Scenario& scenario, const Result& result) {
  const bool merged = scenario.config.disks.size() > kMostLines;
  chart::LineChart chart{
      .title = scenario.title,
      .subtitle =
          fmt::format("Simulated, not measured. Policy {}, seed {}.", policy_name(scenario), scenario.seed),
      .x_title = "Simulated time (s)",
      .panels = {{.title = "Share of the device's time (%)"},
                 {.title = "Requests a second"},
                 {.title = merged ? "p99 latency of the slowest disk (ms)" : "p99 latency (ms)",
                  .scale = chart::Scale::logarithmic}}};
  for (const Series& series : series_of(scenario.config, result)) draw(series, result, chart.panels);
  for (const Stretch& phase : result.phases) {
    if (phase.start > Duration() && !phase.cause.empty())
      chart.marks.push_back({phase.cause, seconds(phase.start)});
  }
  if (chart.marks.size() > kMostMarks) chart.marks.clear();
  return chart;
}

}  // namespace fairdisk::scenario
