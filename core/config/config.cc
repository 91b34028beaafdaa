#include "core/config/config.h"

#include <fmt/core.h>

#include <algorithm>
#include <ranges>
#include <set>

#include "core/config/imports.h"
#include "core/config/keys.h"
#include "core/config/limits.h"
#include "core/config/reader.h"
#include "core/config/small_file.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

void check_device(const Config& config) {
  if (!config.device.path.empty()) return;
  throw config.source.mistake(
      "device.path", "missing; name a block device or a file under [device], as in path = \"pool.img\"");
}

void check_plugin(Config& config) {
  Model& model = config.model;
  if (model.plugin && !model.kind) model.kind = ModelKind::plugin;
  if (model.kind == ModelKind::plugin && !model.plugin) {
    throw config.source.mistake("model.plugin",
                                "missing; name the shared object, as in plugin = \"model.so\"");
  }
  if (model.kind != ModelKind::plugin && (model.plugin || model.argument)) {
    throw config.source.mistake(model.plugin ? "model.plugin" : "model.argument",
                                "this is only for kind = \"plugin\"; set that, or remove this key");
  }
}

using GroupsByName = std::map<std::string_view, const GroupSettings*>;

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
  for (const DiskSettings& disk : config.disks) {
    const std::string key = "disks." + disk.name;
    if (groups.contains(disk.name)) {
      throw config.source.mistake(key, "a group has the same name; rename one of them");
    }
    if (disk.size == 0)
      throw config.source.mistake(key + ".size", "missing; add one, as in size = \"10GiB\"");
    check_group_exists(config.source, key + ".group", disk.group, groups);
  }
}

void check_tcp(const Config& config) {
  std::map<std::uint16_t, std::vector<std::pair<TcpAddress, std::string_view>>> by_port;
  for (const DiskSettings& disk : config.disks) {
    const Access& access = disk.access;
    if (!access.tcp) continue;
    const auto mistake = [&](std::string_view problem) {
      return config.source.mistake("disks." + disk.name + ".tcp", problem);
    };
    const int ways =
        (access.tls_certificates ? 1 : 0) + (access.tls_psk ? 1 : 0) + (access.insecure_tcp ? 1 : 0);
    if (ways == 0) {
      throw mistake(
          "TCP needs TLS; add tls_psk or tls_certificates, or else insecure_tcp = true to let in anyone who "
          "can reach the port");
    }
    if (ways > 1) throw mistake("keep only one of tls_psk, tls_certificates and insecure_tcp");
    if (config.metrics.tcp && config.metrics.tcp->overlaps(*access.tcp)) {
      throw mistake(fmt::format("metrics.tcp is {}; give the disk its own port", config.metrics.tcp->text()));
    }
    auto& taken = by_port[access.tcp->port];
    for (const auto& [address, name] : taken) {
      if (!address.overlaps(*access.tcp)) continue;
      throw mistake(fmt::format("disk {} listens on {}; give each disk its own port", name, address.text()));
    }
    taken.emplace_back(*access.tcp, disk.name);
  }
}

[[noreturn]] void refuse_circle(const Source& source, const GroupSettings& start,
                                const GroupsByName& groups) {
  std::string circle = start.name;
  for (const GroupSettings* group = groups.at(start.parent); group != &start;
       group = groups.at(group->parent)) {
    circle += " -> " + group->name;
  }
  throw source.mistake(
      "groups." + start.name + ".parent",
      fmt::format("the groups are circular ({} -> {}); remove one parent", circle, start.name));
}

std::vector<GroupSettings> parents_first(const Config& config, const GroupsByName& groups) {
  std::vector<GroupSettings> ordered;
  std::set<const GroupSettings*> seen;
  for (const GroupSettings& start : config.groups) {
    // Climb to the top, or to a group that was seen: in an earlier climb, or else in this one.
    std::vector<const GroupSettings*> climb;
    const GroupSettings* group = &start;
    while (group != nullptr && seen.insert(group).second) {
      climb.push_back(group);
      check_group_exists(config.source, "groups." + group->name + ".parent", group->parent, groups);
      group = group->parent.empty() ? nullptr : groups.at(group->parent);
    }
    if (group != nullptr && std::ranges::find(climb, group) != climb.end()) {
      refuse_circle(config.source, *group, groups);
    }
    for (const GroupSettings* step : std::views::reverse(climb)) ordered.push_back(*step);
  }
  return ordered;
}

void check_count(const Source& source, std::string_view kind, std::size_t count, std::size_t most) {
  if (count <= most) return;
  throw source.mistake(
      kind, fmt::format("there would be {}, and the limit is {}; use fewer, or a second pool", count, most));
}

// Parents come first.
void check_nesting(const Config& config) {
  std::map<std::string_view, std::size_t> depths{{"", 0}};
  for (const GroupSettings& group : config.groups) {
    const std::size_t depth = depths[group.name] = depths.at(group.parent) + 1;
    if (depth <= kDeepestNesting) continue;
    throw config.source.mistake(
        "groups." + group.name + ".parent",
        fmt::format("groups would nest deeper than the limit of {}; choose a higher parent",
                    kDeepestNesting));
  }
}

std::string print(const Section& section, std::string_view heading) {
  std::string text;
  for (const Key& key : section.keys) {
    if (const auto value = key.show()) {
      text += fmt::format("{} = {}\n", key.name, *value);
    } else if (!key.if_unset.empty()) {
      text += fmt::format("# {}: {}\n", key.name, key.if_unset);
    }
  }
  return heading.empty() || text.empty() ? text : fmt::format("\n[{}]\n{}", heading, text);
}

}  // namespace

UsageError Source::mistake(std::string_view key, std::string_view problem) const {
  auto found = lines.find(key);
  if (found == lines.end()) found = lines.find(key.substr(0, key.rfind('.')));
  const std::string place = found == lines.end() ? file : fmt::format("{}:{}", file, found->second);
  return UsageError(fmt::format("{}: {}: {}", place, key, problem));
}

void check_control(const Config& config) {
  const control::Qos& qos = config.qos;
  if (qos.min_vrate && qos.max_vrate && *qos.min_vrate > *qos.max_vrate) {
    throw config.source.mistake("qos.min",
                                fmt::format("{:g} is above qos.max, {:g}; lower it, or raise qos.max",
                                            100 * *qos.min_vrate, 100 * *qos.max_vrate));
  }
}

void check_tree(Config& config) {
  check_count(config.source, kDisks, config.disks.size(), kMostDisks);
  check_count(config.source, kGroups, config.groups.size(), kMostGroups);
  GroupsByName groups;
  for (const GroupSettings& group : config.groups) groups[group.name] = &group;
  check_disks(config, groups);
  check_tcp(config);
  config.groups = parents_first(config, groups);
  check_nesting(config);
}

std::vector<SlaNode> sla_nodes_of(const Config& config) {
  std::vector<SlaNode> nodes;
  nodes.reserve(config.groups.size() + config.disks.size());
  for (const GroupSettings& group : config.groups) {
    nodes.push_back({"groups." + group.name, group.name, group.parent, group.sla});
  }
  for (const DiskSettings& disk : config.disks) {
    nodes.push_back({"disks." + disk.name, disk.name, disk.group, disk.sla});
  }
  return nodes;
}

Config load(const std::filesystem::path& file) { return parse(read_small_file(file, "config"), file); }

Config parse(std::string_view bytes, const std::filesystem::path& file) {
  Config config;
  config.source.file = file.string();
  read_keys(parse_document(bytes, config.source.file), config);
  check_device(config);
  check_tree(config);
  if (const auto refusal = admit(sla_nodes_of(config)))
    throw config.source.mistake(refusal->key, refusal->problem);
  resolve_imports(config);
  check_plugin(config);
  check_control(config);
  return config;
}

std::string to_toml(const Config& config) {
  Config copy = config;  // keys bind to fields that they could write
  std::string text;
  for (const Section& section : sections_of(copy)) text += print(section, section.name);
  for (GroupSettings& group : copy.groups) text += print(section_of(group), "groups." + toml_key(group.name));
  for (DiskSettings& disk : copy.disks) text += print(section_of(disk), "disks." + toml_key(disk.name));
  return text;
}

}  // namespace fairdisk::config
