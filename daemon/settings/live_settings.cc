#include "daemon/settings/live_settings.h"

#include <fmt/core.h>

#include <algorithm>
#include <climits>
#include <string_view>
#include <vector>

#include "core/config/keys.h"
#include "core/config/limits.h"
#include "core/config/set_key.h"
#include "core/config/values.h"
#include "core/config/wording.h"
#include "daemon/settings/merge.h"
#include "daemon/settings/snapshots.h"
#include "volume/notes.h"

namespace fairdisk::daemon {
namespace {

using config::Config;
using store::Attributes;

constexpr std::string_view kNote = "note.";  // part of the pool format, like the next
constexpr const char* kCloneOf = "clone.of";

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

void check_group_exists(const store::Label& label, const Config& file, const std::string& name) {
  if (name.empty() || is_group(label, file, name)) return;
  throw UsageError(fmt::format(
      "there is no group {}; run `fairdisk group create`, or add it to {} and run `fairdisk reload`",
      config::quote(name), file.source.file));
}

// Returns a node that has only these keys.
template <typename Node>
Node record(Attributes& settings, const Keys& in_file, const Edit& edit) {
  if (edit.keys.empty() && edit.reset.empty())
    throw UsageError("there is nothing to change; give a key and a value, as in weight=200");
  Node node;
  for (const std::string& key : edit.reset) {
    config::set_key(node, key, "");  // refuses one that is unknown
    if (edit.keys.contains(key))
      throw UsageError(config::quote(key) + " is both set and reset; leave one out");
    for (const std::string& entry : {key, file_said(key), inherited(key)}) settings.erase(entry);
  }
  for (const auto& [key, value] : edit.keys) {
    if (value.size() > (value.starts_with('/') ? PATH_MAX : config::kLongestValue)) {
      throw UsageError(
          fmt::format("the value of {} is too long; the limit is {} characters, or {} for a path",
                      config::quote(key), config::kLongestValue, PATH_MAX));
    }
    config::set_key(node, key, value);
    settings[key] = value;
    settings.erase(inherited(key));
    settings.erase(file_said(key));
    if (in_file.contains(key)) settings[file_said(key)] = in_file.at(key);
  }
  return node;
}

void check_name_is_free(const store::Label& label, const Config& file, const std::string& name) {
  config::check_name(name);
  if (label.find(name) == nullptr && !is_group(label, file, name)) return;
  throw UsageError(fmt::format("there is a {} \"{}\" already; choose another name",
                               label.find(name) != nullptr ? "disk" : "group", name),
                   UsageError::Reason::exists);
}

// So that the file, which still lists it, does not have it made anew.
void mark_removed(store::Label& label, const Config& file, const std::string& disk) {
  if (const config::DiskSettings* listed = find(file.disks, disk))
    label.groups[kRemoved][disk] = table_text(file, *listed);
}

// A size such as "+100M" is what the disk is to gain.
std::string size_after(std::uint64_t size, const std::string& text) {
  if (!text.starts_with('+')) return text;
  config::DiskSettings gain;
  config::set_key(gain, "size", text.substr(1));
  return config::format_size(size + gain.size);
}

UsageError needs_size() {
  return UsageError("a disk needs a size, such as 10GiB; see `fairdisk disk create --help`");
}

}  // namespace

NotFound no_such_disk(const std::string& name) {
  return NotFound(fmt::format("there is no disk {}; see `fairdisk disk list`", config::quote(name)));
}

NotFound no_such_group(const std::string& name) {
  return NotFound(fmt::format("there is no group {}; see `fairdisk status`", config::quote(name)));
}

bool is_group(const store::Label& label, const Config& file, const std::string& name) {
  const auto stored = label.groups.find(name);
  return find(file.groups, name) != nullptr ||
         (stored != label.groups.end() && name != kRemoved && stored->second.contains(kCreatedLive));
}

Keys written(const Config& file, const config::DiskSettings* listed) { return keys_written(file, listed); }
Keys written(const Config& file, const config::GroupSettings* listed) { return keys_written(file, listed); }

std::string table_text(const Config& file, const config::DiskSettings& disk) {
  std::string text;
  for (const auto& [key, value] : written(file, &disk)) text += fmt::format("{} = {}\n", key, value);
  return text;
}

void record_creation(store::Label& label, const Config& file, const std::string& disk, const Keys& keys) {
  check_name_is_free(label, file, disk);
  Edit edit{keys};
  Attributes settings{{kCreatedLive, "true"}};
  if (const auto from = edit.keys.extract("from"); from && !from.mapped().empty()) {
    const store::SnapshotRecord& source =
        snapshot_named(label, std::string(config::trim_blanks(from.mapped())));
    settings[kCloneOf] = source.uuid.text();
    copy_notes_of_contents(source.settings, settings);
    std::string& size = edit.keys["size"];
    size = size_after(source.size, size.empty() ? config::format_size(source.size) : size);
  }
  if (!edit.keys.contains("size")) throw needs_size();
  label.disks.push_back({.uuid = Uuid::random(), .name = disk, .settings = std::move(settings)});
  record_disk_edit(label, file, disk, edit);
}

void record_disk_edit(store::Label& label, const Config& file, const std::string& disk, const Edit& edit) {
  store::DiskRecord& stored = *label.find(label.find(disk)->uuid);
  Edit exact = edit;
  const bool sized = edit.keys.contains("size");
  if (sized) exact.keys["size"] = size_after(stored.size, edit.keys.at("size"));
  const auto given =
      record<config::DiskSettings>(stored.settings, written(file, find(file.disks, disk)), exact);
  if (sized && given.size == 0) throw needs_size();
  check_group_exists(label, file, given.group);
}

void record_group_edit(store::Label& label, const Config& file, const std::string& group, const Edit& edit) {
  std::vector<config::GroupSettings> groups = merge(file, label).config.groups;
  const config::GroupSettings* listed = find(file.groups, group);
  label.groups[group].erase(kOnDemand);
  const auto given = record<config::GroupSettings>(label.groups[group], written(file, listed), edit);
  check_group_exists(label, file, given.parent);

  config::GroupSettings& moved = *std::ranges::find(groups, group, &config::GroupSettings::name);
  moved.parent =
      std::ranges::count(edit.reset, "parent") > 0 && listed != nullptr ? listed->parent : given.parent;
  if (on_circles(groups).contains(&moved)) {
    throw UsageError(fmt::format("group \"{}\" cannot be inside itself; choose another parent", group));
  }
}

void record_group_creation(store::Label& label, const Config& file, const std::string& group,
                           const Keys& keys) {
  check_name_is_free(label, file, group);
  if (find(file.disks, group) != nullptr)
    throw UsageError(fmt::format("the config has a disk \"{}\"; choose another name", group));
  label.groups[group] = {{kCreatedLive, "true"}};
  if (!keys.empty()) record_group_edit(label, file, group, {keys});
}

void provide_group_on_demand(store::Label& label, const Config& file, const std::string& group) {
  if (is_group(label, file, group)) return;
  if (label.find(group) != nullptr)
    throw UsageError(fmt::format("its group cannot have the name of disk \"{}\"; rename that", group));
  record_group_creation(label, file, group, {});
  label.groups[group][kOnDemand] = "true";
}

void record_group_removal(store::Label& label, const Config& file, const std::string& group) {
  if (!is_group(label, file, group)) throw no_such_group(group);
  if (find(file.groups, group) != nullptr) {
    throw UsageError(fmt::format("group {} is in {}; remove it there, and run `fairdisk reload`", group,
                                 file.source.file));
  }
  for (const config::SlaNode& node : sla_nodes_of(merge(file, label).config)) {
    if (node.parent == group)
      throw Busy(fmt::format("group {} is not empty; move or remove {} first", group, node.name));
  }
  label.groups.erase(group);
}

// A disk of the file's goes on as one that was created live, with the same keys, until the file has the new
// name.
void record_renaming(store::Label& label, const Config& file, const std::string& disk,
                     const std::string& name) {
  check_name_is_free(label, file, name);
  store::DiskRecord& stored = *label.find(label.find(disk)->uuid);
  stored.name = name;
  forget_owner(stored.settings);
  const config::DiskSettings* listed = find(file.disks, disk);
  if (listed == nullptr) return;
  const Keys values = config::keys_of(*listed);
  for (const auto& [key, shown] : written(file, listed)) {
    if (values.contains(key) && stored.settings.emplace(key, values.at(key)).second)
      stored.settings[inherited(key)] = "true";
    stored.settings.erase(file_said(key));
  }
  stored.settings[kCreatedLive] = "true";
  mark_removed(label, file, disk);
}

void record_removal(store::Label& label, const Config& file, const std::string& disk) {
  store::apply_change(label, {.removed = {label.find(disk)->uuid}}, {});
  mark_removed(label, file, disk);
}

std::optional<Uuid> source_of_clone(const Attributes& settings) {
  const auto found = settings.find(kCloneOf);
  return found == settings.end() ? std::nullopt : Uuid::parse(found->second);
}

Keys live_keys(const Attributes& settings) {
  Keys keys = settings;
  std::erase_if(keys, [](const auto& entry) { return entry.first.find('.') != std::string::npos; });
  return keys;
}

Attributes notes_in(const Attributes& settings) {
  Attributes notes;
  for (const auto& [key, value] : settings) {
    if (key.starts_with(kNote)) notes.emplace(key.substr(kNote.size()), value);
  }
  return notes;
}

void put_notes(Attributes& settings, const Attributes& notes) {
  for (const auto& [key, value] : notes) settings[std::string(kNote) + key] = value;
}

std::optional<std::string> owner_in(const Attributes& settings) {
  const auto found = settings.find(std::string(kNote) + kOwnerNote);
  return found == settings.end() ? std::nullopt : std::optional(found->second);
}

void forget_owner(Attributes& settings) { settings.erase(std::string(kNote) + kOwnerNote); }

void copy_notes_of_contents(const Attributes& from, Attributes& to) {
  for (const char* note : volume::notes::kOfContents) {
    const std::string key = std::string(kNote) + note;
    to.erase(key);
    if (from.contains(key)) to.emplace(key, from.at(key));
  }
}

}  // namespace fairdisk::daemon
