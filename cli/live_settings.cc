#include "cli/live_settings.h"

#include <fmt/core.h>

#include <algorithm>
#include <string_view>
#include <vector>

#include "cli/merge.h"
#include "core/config/keys.h"
#include "core/config/set_key.h"
#include "core/config/values.h"
#include "core/config/wording.h"

namespace fairdisk::cli {
namespace {

using config::Config;
using store::Settings;

constexpr std::string_view kNote = "note.";  // part of the pool format

template <typename Node>
const Node* find(const std::vector<Node>& nodes, const std::string& name) {
  const auto found = std::ranges::find(nodes, name, &Node::name);
  return found == nodes.end() ? nullptr : &*found;
}

template <typename Node>
Keys keys_written(const Config& file, const Node* listed) {
  if (listed == nullptr) return {};
  Node node = *listed;
  const config::Section section = config::section_of(node);
  Keys keys;
  for (const config::Key& key : section.keys) {
    if (!file.source.lines.contains(fmt::format("{}.{}.{}", section.name, node.name, key.name))) continue;
    keys.emplace(key.name, key.show().value_or(""));
  }
  return keys;
}

void check_group_exists(const Config& file, const std::string& name) {
  if (name.empty() || find(file.groups, name) != nullptr) return;
  throw UsageError(fmt::format("there is no group {}; add it to {} and run `fairdisk reload`",
                               config::quote(name), file.source.file));
}

// Returns a node that has only these keys.
template <typename Node>
Node record(Settings& settings, const Keys& in_file, const Keys& keys) {
  if (keys.empty()) throw UsageError("there is nothing to change; give a key and a value, as in weight=200");
  Node node;
  for (const auto& [key, value] : keys) {
    config::set_key(node, key, value);
    settings[key] = value;
    settings.erase(file_said(key));
    if (in_file.contains(key)) settings[file_said(key)] = in_file.at(key);
  }
  return node;
}

UsageError needs_size() { return UsageError("a disk needs a size, such as 10GiB"); }

}  // namespace

Keys written(const Config& file, const config::Disk* listed) { return keys_written(file, listed); }
Keys written(const Config& file, const config::Group* listed) { return keys_written(file, listed); }

std::string table_text(const Config& file, const config::Disk& disk) {
  std::string text;
  for (const auto& [key, value] : written(file, &disk)) text += fmt::format("{} = {}\n", key, value);
  return text;
}

void record_creation(store::Label& label, const Config& file, const std::string& disk, const Keys& keys) {
  config::check_name(disk);
  if (label.find(disk) != nullptr || find(file.groups, disk) != nullptr) {
    throw UsageError(fmt::format("there is a {} \"{}\" already; choose another name",
                                 label.find(disk) != nullptr ? "disk" : "group", disk));
  }
  if (!keys.contains("size")) throw needs_size();
  label.disks.push_back({.uuid = Uuid::random(), .name = disk, .settings = {{kCreatedLive, "true"}}});
  record_disk_keys(label, file, disk, keys);
}

void record_disk_keys(store::Label& label, const Config& file, const std::string& disk, const Keys& keys) {
  Settings& settings = label.find(label.find(disk)->uuid)->settings;
  const auto given = record<config::Disk>(settings, written(file, find(file.disks, disk)), keys);
  if (keys.contains("size") && given.size == 0) throw needs_size();
  check_group_exists(file, given.group);
}

void record_group_keys(store::Label& label, const Config& file, const std::string& group, const Keys& keys) {
  std::vector<config::Group> groups = merge(file, label).config.groups;
  const auto given =
      record<config::Group>(label.groups[group], written(file, find(file.groups, group)), keys);
  check_group_exists(file, given.parent);

  config::Group& moved = *std::ranges::find(groups, group, &config::Group::name);
  moved.parent = given.parent;
  if (on_circles(groups).contains(&moved)) {
    throw UsageError(fmt::format("group \"{}\" cannot be inside itself; choose another parent", group));
  }
}

void record_removal(store::Label& label, const Config& file, const std::string& disk) {
  std::erase_if(label.disks, [&](const store::Disk& each) { return each.name == disk; });
  if (const config::Disk* listed = find(file.disks, disk))
    label.groups[kRemoved][disk] = table_text(file, *listed);
}

Keys live_keys(const Settings& settings) {
  Keys keys = settings;
  std::erase_if(keys, [](const auto& entry) { return entry.first.find('.') != std::string::npos; });
  return keys;
}

Settings notes_in(const Settings& settings) {
  Settings notes;
  for (const auto& [key, value] : settings) {
    if (key.starts_with(kNote)) notes.emplace(key.substr(kNote.size()), value);
  }
  return notes;
}

void replace_notes(Settings& settings, const Settings& notes) {
  std::erase_if(settings, [](const auto& entry) { return entry.first.starts_with(kNote); });
  for (const auto& [key, value] : notes) settings.emplace(std::string(kNote) + key, value);
}

}  // namespace fairdisk::cli
