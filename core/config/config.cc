#include "core/config/config.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <ranges>
#include <set>

#include "core/base/fd.h"
#include "core/base/sizes.h"
#include "core/config/encoding.h"
#include "core/config/keys.h"
#include "core/config/reader.h"
#include "core/config/values.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

// Room for more disks than a pool's label holds. A larger file is most likely the pool itself.
constexpr std::uint64_t kLargestFile = 4 * kMiB;

std::string read_file(const std::filesystem::path& file) {
  const auto unreadable = [&] {
    const int code = errno;
    return UsageError(SystemError("cannot read the config " + file.string(), code).what());
  };
  const Fd fd(::open(file.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd) throw unreadable();
  std::string bytes;
  std::array<char, 16 * kKiB> chunk{};
  while (bytes.size() <= kLargestFile) {
    const ssize_t count = ::read(fd.get(), chunk.data(), chunk.size());
    if (count == 0) return bytes;
    if (count < 0 && errno != EINTR) throw unreadable();
    if (count > 0) bytes.append(chunk.data(), count);
  }
  throw UsageError(fmt::format("{}: over {} is too large for a config; give the path of a TOML file",
                               file.string(), format_size(kLargestFile)));
}

// The first rate that the linear model needs and does not have, or nothing.
std::string_view missing_rate(const Model& model) {
  if (!model.rbps) return "rbps";
  if (!model.rseqiops) return "rseqiops";
  if (!model.rrandiops) return "rrandiops";
  if (!model.wbps) return "wbps";
  if (!model.wseqiops) return "wseqiops";
  if (!model.wrandiops) return "wrandiops";
  return {};
}

void check_device(const Config& config) {
  if (!config.device.path.empty()) return;
  throw config.source.mistake(
      "device.path", "missing; name a block device or a file under [device], as in path = \"pool.img\"");
}

void check_control(const Config& config) {
  const control::Qos& qos = config.qos;
  if (qos.min_vrate && qos.max_vrate && *qos.min_vrate > *qos.max_vrate) {
    throw config.source.mistake("qos.min",
                                fmt::format("{:g} is above qos.max, {:g}; lower it, or raise qos.max",
                                            100 * *qos.min_vrate, 100 * *qos.max_vrate));
  }
  if (config.policy != control::PolicyKind::none && !config.model.complete()) {
    throw config.source.mistake(fmt::format("model.{}", missing_rate(config.model)),
                                "missing; give the device's rbps, rseqiops, rrandiops, wbps, wseqiops and "
                                "wrandiops under [model], or set control.policy = \"none\"");
  }
}

using GroupsByName = std::map<std::string_view, const Group*>;

void check_group_exists(const Source& source, const std::string& key, const std::string& name,
                        const GroupsByName& groups) {
  if (name.empty() || groups.contains(name)) return;
  std::vector<std::string_view> names;
  for (const auto& [known, group] : groups) names.push_back(known);
  const std::string remedy =
      closest(name, names).empty() ? fmt::format("add [groups.{}]", toml_key(name)) : suggest(name, names);
  throw source.mistake(key, fmt::format("there is no group {}; {}", quote(name), remedy));
}

void check_disks(const Config& config, const GroupsByName& groups) {
  for (const Disk& disk : config.disks) {
    const std::string key = "disks." + disk.name;
    if (groups.contains(disk.name)) {
      throw config.source.mistake(key, "a group has the same name; rename one of them");
    }
    if (disk.size == 0)
      throw config.source.mistake(key + ".size", "missing; add one, as in size = \"10GiB\"");
    check_group_exists(config.source, key + ".group", disk.group, groups);
  }
}

[[noreturn]] void refuse_circle(const Source& source, const Group& start, const GroupsByName& groups) {
  std::string circle = start.name;
  for (const Group* group = groups.at(start.parent); group != &start; group = groups.at(group->parent)) {
    circle += " -> " + group->name;
  }
  throw source.mistake(
      "groups." + start.name + ".parent",
      fmt::format("the groups are circular ({} -> {}); remove one parent", circle, start.name));
}

std::vector<Group> parents_first(const Config& config, const GroupsByName& groups) {
  std::vector<Group> ordered;
  std::set<const Group*> seen;
  for (const Group& start : config.groups) {
    // Climb to the top, or to a group that was seen: in an earlier climb, or else in this one.
    std::vector<const Group*> climb;
    const Group* group = &start;
    while (group != nullptr && seen.insert(group).second) {
      climb.push_back(group);
      check_group_exists(config.source, "groups." + group->name + ".parent", group->parent, groups);
      group = group->parent.empty() ? nullptr : groups.at(group->parent);
    }
    if (group != nullptr && std::ranges::find(climb, group) != climb.end()) {
      refuse_circle(config.source, *group, groups);
    }
    for (const Group* step : std::views::reverse(climb)) ordered.push_back(*step);
  }
  return ordered;
}

void check_tree(Config& config) {
  GroupsByName groups;
  for (const Group& group : config.groups) groups[group.name] = &group;
  check_disks(config, groups);
  config.groups = parents_first(config, groups);
}

std::string print(const Section& section, std::string_view heading) {
  std::string text = heading.empty() ? "" : fmt::format("\n[{}]\n", heading);
  for (const Key& key : section.keys) {
    if (const auto value = key.show()) {
      text += fmt::format("{} = {}\n", key.name, *value);
    } else if (!key.if_unset.empty()) {
      text += fmt::format("# {}: {}\n", key.name, key.if_unset);
    }
  }
  return text;
}

}  // namespace

bool Model::complete() const { return missing_rate(*this).empty(); }

control::DeviceRates Model::rates(control::DeviceRates base) const {
  return {.rbps = rbps.value_or(base.rbps),
          .rseqiops = rseqiops.value_or(base.rseqiops),
          .rrandiops = rrandiops.value_or(base.rrandiops),
          .wbps = wbps.value_or(base.wbps),
          .wseqiops = wseqiops.value_or(base.wseqiops),
          .wrandiops = wrandiops.value_or(base.wrandiops),
          .flushiops = flushiops.value_or(base.flushiops),
          .trimiops = trimiops.value_or(base.trimiops)};
}

UsageError Source::mistake(std::string_view key, std::string_view problem) const {
  auto found = lines.find(key);
  if (found == lines.end()) found = lines.find(key.substr(0, key.rfind('.')));
  const std::string place = found == lines.end() ? file : fmt::format("{}:{}", file, found->second);
  return UsageError(fmt::format("{}: {}: {}", place, key, problem));
}

Config load(const std::filesystem::path& file) { return parse(read_file(file), file); }

Config parse(std::string_view bytes, const std::filesystem::path& file) {
  Config config;
  config.source.file = file.string();
  read_keys(parse_document(decode_text(bytes, config.source.file), config.source.file), config);
  if (!config.source.lines.contains("nbd.reconnect")) config.nbd.reconnect = config.reconnect;
  check_device(config);
  check_tree(config);
  check_control(config);
  return config;
}

std::string to_toml(const Config& config) {
  Config copy = config;  // keys bind to fields that they could write
  std::string text;
  for (const Section& section : sections_of(copy)) text += print(section, section.name);
  for (Group& group : copy.groups) text += print(section_of(group), "groups." + toml_key(group.name));
  for (Disk& disk : copy.disks) text += print(section_of(disk), "disks." + toml_key(disk.name));
  return text;
}

}  // namespace fairdisk::config
