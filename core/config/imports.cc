#include "core/config/imports.h"

#include <fmt/core.h>

#include <utility>

#include "core/base/text.h"
#include "core/config/hwdb.h"
#include "core/config/small_file.h"

namespace fairdisk::config {
namespace {

// Fills in keys that have no line yet, and gives them the line of the key that they came from.
class Filler {
 public:
  Filler(Config& config, const std::string& origin)
      : config_(config), line_(config.source.lines.at(origin)) {}

  void fill(const Model& from) {
    Model& model = config_.model;
    if (!model.plugin) fill("model.kind", model.kind, from.kind);
    fill("model.rbps", model.rbps, from.rbps);
    fill("model.rseqiops", model.rseqiops, from.rseqiops);
    fill("model.rrandiops", model.rrandiops, from.rrandiops);
    fill("model.wbps", model.wbps, from.wbps);
    fill("model.wseqiops", model.wseqiops, from.wseqiops);
    fill("model.wrandiops", model.wrandiops, from.wrandiops);
    fill("model.flushiops", model.flushiops, from.flushiops);
  }

  void fill(const control::Qos& from) {
    control::Qos& qos = config_.qos;
    fill("qos.rpct", qos.read.percentile, percentile_of(from.read));
    fill("qos.rlat", qos.read.latency, from.read.latency);
    fill("qos.wpct", qos.write.percentile, percentile_of(from.write));
    fill("qos.wlat", qos.write.latency, from.write.latency);
    fill("qos.min", qos.min_vrate, from.min_vrate);
    fill("qos.max", qos.max_vrate, from.max_vrate);
  }

 private:
  static std::optional<double> percentile_of(const control::LatencyTarget& target) {
    const bool given = target.latency || target.percentile != control::LatencyTarget().percentile;
    return given ? std::optional(target.percentile) : std::nullopt;
  }

  template <typename Field, typename Value>
  void fill(const char* key, Field& field, const std::optional<Value>& value) {
    if (value && config_.source.lines.emplace(key, line_).second) field = *value;
  }

  Config& config_;
  std::uint32_t line_;
};

template <typename Parse>
void import_line(Config& config, const std::string& key, const std::optional<std::string>& line,
                 Parse parse) {
  if (!line) return;
  try {
    Filler(config, key).fill(parse(*line));
  } catch (const UsageError& error) {
    throw config.source.mistake(key, error.what());
  }
}

HwdbEntry entry_for(const Hwdb& hwdb, const std::vector<HwdbEntry>& entries, const Device& device) {
  if (!hwdb.name && entries.size() == 1) return entries.front();
  Drive drive = hwdb.name ? Drive{.name = *hwdb.name} : drive_under(device.path);
  if (hwdb.firmware) drive.firmware = *hwdb.firmware;
  return match_hwdb(entries, drive);
}

void import_hwdb(Config& config, const Hwdb& hwdb) {
  if (!config.source.lines.contains("hwdb")) return;
  if (hwdb.file.has_value() == hwdb.text.has_value()) {
    throw config.source.mistake("hwdb", "give either file or text, as in file = \"60-iocost.hwdb\"");
  }
  const std::string key = hwdb.file ? "hwdb.file" : "hwdb.text";
  std::string place;
  try {
    const std::string text = hwdb.file ? read_small_file(*hwdb.file, "hwdb file") : hwdb.text.value_or("");
    if (hwdb.file) place = printable(hwdb.file->native()) + ": ";
    const HwdbSolution solution =
        hwdb_solution(entry_for(hwdb, parse_hwdb(text), config.device), hwdb.solution.value_or(""));
    Filler filler(config, key);
    filler.fill(solution.model);
    filler.fill(solution.qos);
  } catch (const UsageError& error) {
    throw config.source.mistake(key, place + error.what());
  }
}

}  // namespace

void resolve_imports(Config& config) {
  const Imports imports = std::exchange(config.imports, {});
  import_line(config, "model.linux", imports.model, parse_linux_model);
  import_line(config, "qos.linux", imports.qos, parse_linux_qos);
  import_hwdb(config, imports.hwdb);
}

}  // namespace fairdisk::config
