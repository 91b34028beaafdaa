#include "core/tune/report.h"

#include <fmt/core.h>

#include "core/base/sizes.h"
#include "core/config/values.h"

namespace fairdisk::tune {
namespace {

double milliseconds(control::Duration span) { return control::nanoseconds(span) / 1e6; }
double mebibytes(const Outcome& outcome) { return outcome.bytes_per_second / kMiB; }

std::string latency_text(const Outcome& outcome) {
  return outcome.latency > control::Duration() ? fmt::format("{:.2f} ms", milliseconds(outcome.latency))
                                               : "unknown";
}

std::string table_of(const std::vector<Step>& steps) {
  constexpr std::string_view kRow = "# {:>5}  {:>10}  {:>14}  {:>12}\n";
  std::string text =
      fmt::format("# The light load's p{:g} latency, and the throughput of both loads:\n", kPercentile);
  text += fmt::format(kRow, "vrate", "alone", "beside the hog", "throughput");
  for (const Step& step : steps) {
    text += fmt::format(kRow, fmt::format("{:.0f}%", 100 * step.vrate), latency_text(step.alone),
                        latency_text(step.contended), fmt::format("{:.1f} MiB/s", mebibytes(step.contended)));
  }
  return text;
}

std::string qos_table(const control::Qos& qos, std::string_view prefix) {
  std::string text;
  for (const auto& [direction, target] : {std::pair('r', qos.read), {'w', qos.write}}) {
    if (!target.latency) continue;
    text += fmt::format("{0}{1}pct = {2:g}\n{0}{1}lat = \"{3}\"\n", prefix, direction, target.percentile,
                        config::format_duration(*target.latency));
  }
  if (qos.min_vrate) text += fmt::format("{}min = {:.0f}\n", prefix, 100 * *qos.min_vrate);
  if (qos.max_vrate) text += fmt::format("{}max = {:.0f}\n", prefix, 100 * *qos.max_vrate);
  return fmt::format("{}[qos]\n{}", prefix, text.empty() ? "# No keys: these are the defaults.\n" : text);
}

}  // namespace

std::string to_toml(const Findings& findings) {
  std::string text =
      table_of(findings.steps) + "#\n# From best isolation to best throughput. Keep one [qos].\n";
  for (std::size_t i = 0; i < findings.choices.size(); ++i) {
    const Choice& choice = findings.choices[i];
    text += fmt::format("\n# {}: {} beside the hog, at {:.1f} MiB/s\n", choice.name,
                        latency_text(findings.proofs[i]), mebibytes(findings.proofs[i]));
    text += qos_table(choice.qos, i == findings.choices.size() / 2 ? "" : "# ");
  }
  return text;
}

chart::LineChart to_chart(const Findings& findings, std::string_view device) {
  chart::Line contended{"beside the hog"};
  chart::Line alone{"alone"};
  chart::Line throughput{"light load and hog"};
  for (const Step& step : findings.steps) {
    const double percent = 100 * step.vrate;
    contended.points.push_back({percent, milliseconds(step.contended.latency)});
    alone.points.push_back({percent, milliseconds(step.alone.latency)});
    throughput.points.push_back({percent, mebibytes(step.contended)});
  }
  chart::LineChart chart{.title = "Isolation against throughput",
                         .subtitle = std::string(device),
                         .x_title = "vrate (% of the cost model's speed)",
                         .panels = {{fmt::format("Light load's p{:g} latency (ms, log scale)", kPercentile),
                                     chart::Scale::logarithmic,
                                     {contended, alone}},
                                    {"Throughput (MiB/s)", chart::Scale::linear, {throughput}}}};
  for (const Choice& choice : findings.choices) {
    chart.marks.push_back({fmt::format("{} ({:.0f}%)", choice.name, 100 * choice.vrate), 100 * choice.vrate});
  }
  return chart;
}

}  // namespace fairdisk::tune
