#include "core/scenario/scenario.h"

#include <fmt/core.h>

#include <algorithm>
#include <fstream>

#include "core/base/text.h"
#include "core/config/imports.h"
#include "core/config/keys.h"
#include "core/config/reader.h"
#include "core/config/small_file.h"
#include "core/config/wording.h"
#include "core/scenario/device_keys.h"
#include "core/scenario/fields.h"
#include "core/scenario/iolog.h"

namespace fairdisk::scenario {
namespace {

using namespace std::chrono_literals;
using config::Node;
using config::quote;

// These bound a run's memory. run() bounds its time.
constexpr Duration kLongestRun = 1h;
constexpr std::size_t kMostOfAKind = 256;  // of groups, disks, loads and events, each
constexpr int kDeepest = 1024;
constexpr int kMostBetweenFlushes = 1000000;
constexpr std::size_t kMostRecorded = 4'000'000;

constexpr Duration kShortestRun = 100ms;

void check_count(const config::Source& source, std::string_view key, std::size_t count) {
  if (count <= kMostOfAKind) return;
  throw source.mistake(key, fmt::format("{} are too many to simulate; keep at most {}", count, kMostOfAKind));
}

// The tables that a config has too are read and judged by its code. A disk needs no size.
void read_config_tables(Fields& top, config::Config& config) {
  Node::Table tables;
  for (const std::string_view key : {"control", "qos", "groups", "disks"}) {
    if (const Node* table = top.node(key)) tables.push_back(*table);
  }
  config::read_keys(tables, config);
  check_count(config.source, "groups", config.groups.size());
  check_count(config.source, "disks", config.disks.size());
  for (config::DiskSettings& disk : config.disks) {
    disk.size = sim::Workload::kDiskSize.count();
    disk.sla.pausable = disk.sla.urgent && disk.cgroup;
  }
  config::check_tree(config);
  config::resolve_imports(config);
  config::check_control(config);
  if (const auto refusal = config::admit(config::parties_of(config))) {
    throw config.source.mistake(refusal->key, refusal->problem);
  }
}

template <typename Item>
const Item& find_named(const std::vector<Item>& items, const std::string& name, std::string_view kind,
                       const Fields& fields, std::string_view key) {
  const auto found = std::ranges::find(items, name, &Item::name);
  if (found != items.end()) return *found;
  std::vector<std::string_view> names(items.size());
  std::ranges::transform(items, names.begin(), &Item::name);
  const std::string remedy = config::closest(name, names).empty()
                                 ? fmt::format("set {} to the name of a [{}s.NAME] table", key, kind)
                                 : config::suggest(name, names);
  throw fields.mistake(key, fmt::format("there is no {} {}; {}", kind, quote(name), remedy));
}

void read_requests(Fields& fields, sim::Load& load) {
  load.op =
      static_cast<control::Op>(fields.choice("op", {"read", "write", "flush", "trim", "zero"}).value_or(0));
  load.size = control::Bytes(fields.size("size", 512, kLargestRequest).value_or(load.size.count()));
  load.streams = fields.whole("streams", 0, kDeepest).value_or(load.streams);
  load.fua = fields.flag("fua").value_or(load.fua);
  load.flush_every = fields.whole("flush_every", 0, kMostBetweenFlushes).value_or(load.flush_every);
}

void read_pace(Fields& fields, sim::Load& load) {
  load.depth = fields.whole("depth", 1, kDeepest).value_or(load.depth);
  load.rate = fields.number("rate", 0.01, 1e7).value_or(load.rate);
  load.think = fields.span("think", 0s, kLongestRun).value_or(load.think);
  load.sheds_above = fields.span("sheds_above", 1us, kLongestRun).value_or(load.sheds_above);
  load.every = fields.span("every", 1ms, kLongestRun).value_or(load.every);
  load.lasts = fields.span("lasts", 1us, load.every > 0s ? load.every : kLongestRun).value_or(load.lasts);
  if ((load.every > 0s) != (load.lasts > 0s)) {
    throw fields.mistake(load.every > 0s ? "lasts" : "every",
                         R"(missing; bursts need both, as in every = "10s" and lasts = "2s")");
  }
}

std::shared_ptr<const sim::Trace> read_trace(const Fields& fields, const std::string& name,
                                             const Scenario& scenario) {
  std::size_t room = kMostRecorded;
  for (const TimedLoad& other : scenario.loads) room -= other.trace ? other.trace->size() : 0;
  const std::filesystem::path file = std::filesystem::path(scenario.config.source.file).parent_path() / name;
  std::ifstream log(file);
  if (!log) {
    const int code = errno;
    throw fields.mistake("iolog", SystemError("cannot read " + printable(file.string()), code).what());
  }
  return std::make_shared<const sim::Trace>(read_iolog(log, file.string(), room));
}

TimedLoad read_load(Fields& fields, const Scenario& scenario) {
  TimedLoad timed{.name = fields.name(), .disk = fields.text("disk").value_or(fields.name())};
  timed.start = fields.span("start", 0s, scenario.duration - 1ms).value_or(0s);
  timed.stop = fields.span("stop", timed.start + 1ms, scenario.duration).value_or(scenario.duration);
  timed.swaps = fields.text("swaps").value_or("");
  timed.load.bypass = fields.flag("bypass").value_or(false);
  read_pace(fields, timed.load);
  if (const auto iolog = fields.text("iolog")) {
    for (const std::string_view key : {"op", "size", "streams", "fua", "flush_every"}) {
      if (fields.node(key) != nullptr)
        throw fields.mistake(key, "the iolog decides this; remove one of the two");
    }
    timed.trace = read_trace(fields, *iolog, scenario);
    timed.load.trace = timed.trace.get();
  } else {
    read_requests(fields, timed.load);
  }
  fields.finish();
  find_named(scenario.config.disks, timed.disk, "disk", fields, "disk");
  return timed;
}

void read_loads(std::vector<Fields>& tables, Scenario& scenario) {
  const config::Source& source = scenario.config.source;
  if (tables.empty()) throw source.mistake("loads", "missing; add [loads.NAME] for a disk of that name");
  check_count(source, "loads", tables.size());
  for (Fields& fields : tables) scenario.loads.push_back(read_load(fields, scenario));
  for (std::size_t i = 0; i < tables.size(); ++i) {
    if (scenario.loads[i].swaps.empty()) continue;
    if (find_named(scenario.loads, scenario.loads[i].swaps, "load", tables[i], "swaps").trace) {
      throw tables[i].mistake("swaps", "that load replays an iolog; name one with an op and a size");
    }
  }
}

Event read_event(Fields& fields, Duration duration) {
  const std::optional<Duration> at = fields.span("at", 0s, duration - 1ms);
  Event event{.name = fields.name(),
              .at = at.value_or(0s),
              .slowdown = fields.number("slowdown", 0.1, 1000),
              .stall = fields.span("stall", 1us, kLongestRun),
              .model_scale = fields.number("model_scale", 0.01, 100)};
  fields.finish();
  if (!at) throw fields.mistake("at", R"(missing; say when, as in at = "10s")");
  if (!event.slowdown && !event.stall && !event.model_scale) {
    throw fields.mistake("at", "nothing happens then; add slowdown, stall or model_scale");
  }
  return event;
}

config::Key policy_key(config::Config& config) {
  const std::vector<config::Section> sections = config::sections_of(config);
  const config::Section& control = *std::ranges::find(sections, "control", &config::Section::name);
  return *std::ranges::find(control.keys, "policy", &config::Key::name);
}

}  // namespace

Scenario load(const std::filesystem::path& file) {
  return parse(config::read_small_file(file, "scenario"), file);
}

Scenario parse(std::string_view bytes, const std::filesystem::path& file) {
  Scenario scenario;
  config::Source& source = scenario.config.source;
  source.file = file.string();
  const Node document{.value = config::parse_document(bytes, source.file)};
  Fields top(document, "", source);
  scenario.title = top.text("title").value_or(file.stem().string());
  scenario.duration = top.span("duration", kShortestRun, kLongestRun).value_or(30s);
  scenario.warmup = top.span("warmup", 0s, scenario.duration - 1ms).value_or(0s);
  scenario.seed = top.whole("seed", 0, INT32_MAX).value_or(1);
  std::optional<Fields> device = top.table("device");
  std::vector<Fields> loads = top.named_tables("loads");
  std::vector<Fields> events = top.named_tables("events");
  read_config_tables(top, scenario.config);
  top.finish();

  if (device) scenario.device = read_device(*device);
  read_loads(loads, scenario);
  check_count(source, "events", events.size());
  for (Fields& fields : events) scenario.events.push_back(read_event(fields, scenario.duration));
  return scenario;
}

void set_policy(Scenario& scenario, const std::string& name) {
  policy_key(scenario.config).read({.value = name});
}

std::string policy_name(const Scenario& scenario) {
  return std::string(config::name_of(scenario.config.policy));
}

}  // namespace fairdisk::scenario
