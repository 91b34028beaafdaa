#include <fmt/core.h>

#include <boost/json/value.hpp>

#include "cli/commands.h"
#include "cli/plot_file.h"
#include "core/admin/json.h"
#include "core/base/figures.h"
#include "core/base/text.h"
#include "core/engine/statistics.h"
#include "core/scenario/plot.h"

namespace fairdisk::cli {
namespace {

namespace json = boost::json;
using engine::seconds;
using scenario::Figures;
using scenario::Scenario;
using scenario::Stretch;

json::object to_json(const Figures& figures) {
  json::object object{{"share_percent", 100 * figures.share},
                      {"iops", figures.iops},
                      {"read_bytes_per_second", figures.read_bps},
                      {"write_bytes_per_second", figures.write_bps}};
  if (const auto& latency = figures.latency) {
    object["latency_us"] = {{"p50", microseconds(latency->p50)},
                            {"p90", microseconds(latency->p90)},
                            {"p99", microseconds(latency->p99)},
                            {"max", microseconds(latency->max)}};
  }
  return object;
}

json::object by_name(const std::vector<Figures>& all) {
  json::object object;
  for (const Figures& figures : all) object[figures.name] = to_json(figures);
  return object;
}

void print_json(const Scenario& played, const scenario::Result& result) {
  json::array phases;
  for (const Stretch& phase : result.phases) {
    phases.emplace_back(json::object{{"start_seconds", seconds(phase.start)},
                                     {"end_seconds", seconds(phase.end)},
                                     {"cause", phase.cause},
                                     {"vrate_percent", 100 * phase.vrate},
                                     {"total", to_json(phase.total)},
                                     {"groups", by_name(phase.groups)},
                                     {"disks", by_name(phase.disks)}});
  }
  fmt::print("{}\n", admin::json_text(json::object{{"simulated", true},
                                                   {"title", played.title},
                                                   {"policy", scenario::policy_name(played)},
                                                   {"seed", played.seed},
                                                   {"phases", std::move(phases)}}));
}

void print_row(const std::string& name, std::size_t width, const Figures& figures) {
  fmt::print("{:<{}} {:>6.1f}% {:>8.{}f} {:>9} {:>9}", name, width, 100 * figures.share, figures.iops,
             figures.iops < 100 ? 1 : 0, rough_size(figures.read_bps), rough_size(figures.write_bps));
  if (const auto& latency = figures.latency) {
    for (const control::Duration span : {latency->p50, latency->p90, latency->p99, latency->max}) {
      fmt::print(" {:>7}", rough_time(microseconds(span)));
    }
  }
  fmt::print("\n");
}

void print_phase(const Stretch& phase) {
  const std::string total = "(total)";
  std::size_t width = total.size();
  for (const Figures& group : phase.groups) width = std::max(width, group.name.size() + 1);
  for (const Figures& disk : phase.disks) width = std::max(width, disk.name.size());

  fmt::print("\n{:g}s to {:g}s{}{}\n", seconds(phase.start), seconds(phase.end),
             phase.cause.empty() ? "" : ": ", phase.cause);
  fmt::print("{:<{}} {:>7} {:>8} {:>9} {:>9} {:>7} {:>7} {:>7} {:>7}\n", "NAME", width, "SHARE", "IOPS",
             "READ/s", "WRITE/s", "P50", "P90", "P99", "MAX");
  for (const Figures& group : phase.groups) print_row(group.name + "/", width, group);
  for (const Figures& disk : phase.disks) print_row(disk.name, width, disk);
  print_row(total, width, phase.total);
}

void print_tables(const Scenario& played, const scenario::Result& result) {
  fmt::print("{}\nSimulated, not measured. Policy {}, seed {}.\n", printable(played.title),
             scenario::policy_name(played), played.seed);
  for (const Stretch& phase : result.phases) print_phase(phase);
}

}  // namespace

void simulate(const std::filesystem::path& scenario_file, const SimulateOptions& options) {
  Scenario played = scenario::load(scenario_file);
  played.seed = options.seed.value_or(played.seed);
  try {
    if (options.policy) scenario::set_policy(played, *options.policy);
  } catch (const UsageError& error) {
    throw UsageError(fmt::format("--policy: {}", error.what()));
  }
  if (options.plot) check_plot_file(*options.plot);

  const scenario::Result result = scenario::run(played);
  if (options.plot) write_plot(*options.plot, scenario::plot(played, result));
  (options.json ? print_json : print_tables)(played, result);
}

}  // namespace fairdisk::cli
