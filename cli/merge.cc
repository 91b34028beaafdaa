#include "cli/merge.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <string_view>
#include <utility>

#include "cli/by_name.h"
#include "cli/live_settings.h"
#include "core/config/set_key.h"

namespace fairdisk::cli {
namespace {

using config::Config;
using store::Settings;

std::string value_of(const Settings& settings, const std::string& key) {
  const auto found = settings.find(key);
  return found == settings.end() ? "" : found->second;
}

class Merger {
 public:
  Merger(const Config& file, const store::Label& label)
      : file_(file),
        label_(label),
        listed_groups_(file.groups),
        listed_disks_(file.disks),
        stored_disks_(label.disks),
        removed_(stored_for(kRemoved)),
        result_{.config = file} {}

  Merged run(const std::string& changed) && {
    merge_groups();
    result_.config.disks.clear();
    for (const config::Disk& listed : file_.disks) merge_listed_disk(listed);
    for (const store::Disk& stored : label_.disks) {
      if (!stored.settings.contains(kCreatedLive) || listed_disks_.contains(stored.name)) continue;
      result_.differences.push_back(fmt::format("disk {} was created live", stored.name));
      merge_disk({.name = stored.name, .size = stored.size}, nullptr, stored.settings);
    }
    std::erase_if(groups_, [](const auto& entry) { return entry.second.empty(); });
    result_.change.groups = std::move(groups_);
    config::check_tree(result_.config);
    check_fit();
    check_terms(changed);
    return std::move(result_);
  }

 private:
  Settings stored_for(const std::string& group) const {
    const auto found = label_.groups.find(group);
    return found == label_.groups.end() ? Settings() : found->second;
  }

  void lapse(const std::string& name, Settings& settings, const std::string& key, std::string_view reason) {
    result_.remarks.push_back(
        fmt::format("{}: the live change {}={} has lapsed, as {}", name, key, settings.at(key), reason));
    settings.erase(key);
    settings.erase(file_said(key));
  }

  // `link` is the key that names the group above.
  template <typename Node>
  void lapse_overruled(const std::string& name, Settings& settings, const Node* listed, const char* link) {
    const Keys live = live_keys(settings);
    if (live.empty()) return;
    const Keys in_file = written(file_, listed);
    for (const auto& [key, value] : live) {
      if (value_of(in_file, key) != value_of(settings, file_said(key))) {
        lapse(name, settings, key, "the file has changed that key since");
      } else if (key == link && !value.empty() && !listed_groups_.contains(value)) {
        lapse(name, settings, key, "that group has left the file");
      }
    }
  }

  // A change that is no good today is kept: its user may be back tomorrow, or the version that made it.
  template <typename Node>
  void apply(Node& node, const Settings& settings) {
    for (const auto& [key, value] : live_keys(settings)) {
      try {
        config::set_key(node, key, value);
        result_.differences.push_back(fmt::format("{}: {}={} was set live", node.name, key, value));
      } catch (const UsageError& error) {
        result_.remarks.push_back(
            fmt::format("{}: a live change is not in force: {}", node.name, error.what()));
      }
    }
  }

  void merge_groups() {
    for (const config::Group& group : file_.groups) {
      Settings& settings = groups_[group.name] = stored_for(group.name);
      lapse_overruled(group.name, settings, &group, "parent");
    }
    while (break_circle()) {
    }
    for (config::Group& group : result_.config.groups) apply(group, groups_.at(group.name));
  }

  // The file has none, so each circle has a live change in it.
  bool break_circle() {
    std::vector<config::Group> groups = file_.groups;
    const auto moved = [this](const config::Group& group) {
      return groups_.at(group.name).contains("parent");
    };
    for (config::Group& group : groups) {
      if (moved(group)) group.parent = groups_.at(group.name).at("parent");
    }
    const std::set<const config::Group*> circling = on_circles(groups);
    const auto culprit = std::ranges::find_if(
        groups, [&](const config::Group& group) { return moved(group) && circling.contains(&group); });
    if (culprit == groups.end()) return false;
    lapse(culprit->name, groups_.at(culprit->name), "parent", "it would make a circle of groups");
    return true;
  }

  void merge_listed_disk(const config::Disk& listed) {
    const store::Disk* stored = stored_disks_.find(listed.name);
    if (stored == nullptr && stays_removed(listed)) return;
    Settings settings = stored != nullptr ? stored->settings : Settings();
    settings.erase(kCreatedLive);
    merge_disk(listed, &listed, std::move(settings));
  }

  bool stays_removed(const config::Disk& listed) {
    const std::string table = value_of(removed_, listed.name);
    if (table.empty()) return false;
    if (table != table_text(file_, listed)) {
      result_.remarks.push_back(
          fmt::format("disk {} is made anew, as the file has changed it since its removal", listed.name));
      return false;
    }
    groups_[kRemoved][listed.name] = table;
    result_.differences.push_back(
        fmt::format("disk {} was removed live, although the file still lists it", listed.name));
    return true;
  }

  void merge_disk(config::Disk disk, const config::Disk* listed, Settings settings) {
    lapse_overruled(disk.name, settings, listed, "group");
    apply(disk, settings);
    result_.change.disks.push_back({disk.name, disk.size, std::move(settings)});
    result_.config.disks.push_back(std::move(disk));
  }

  void check_fit() const {
    try {
      store::check_fit(label_, result_.change.disks);
    } catch (const store::DiskSizeError& error) {
      const auto spec = std::ranges::find(result_.change.disks, error.disk(), &store::DiskSpec::name);
      if (spec->settings.value_or(Settings()).contains("size")) throw;
      throw file_.source.mistake("disks." + error.disk() + ".size", error.what());
    }
  }

  // The file's own reserves fit, or it would not have been read.
  void check_terms(const std::string& changed) {
    const std::vector<config::Party> parties = parties_of(result_.config);
    if (const auto refusal = config::admit(parties, changed)) {
      if (!changed.empty()) throw UsageError(refusal->key + ": " + refusal->problem);
      throw file_.source.mistake(refusal->key, refusal->problem + ". Live changes and volumes count too");
    }
    for (const config::Party& party : parties) {
      for (std::string& warning : config::low_caps(party.name, party.terms)) {
        result_.remarks.push_back(std::move(warning));
      }
    }
  }

  const Config& file_;
  const store::Label& label_;
  const ByName<config::Group> listed_groups_;
  const ByName<config::Disk> listed_disks_;
  const ByName<store::Disk> stored_disks_;
  const Settings removed_;
  store::GroupSettings groups_;
  Merged result_;
};

}  // namespace

Merged merge(const Config& file, const store::Label& label, const std::string& changed) {
  return Merger(file, label).run(changed);
}

// Each climb ends at the top, or at a group that was seen. If that was in the same climb, it is on a circle.
std::set<const config::Group*> on_circles(const std::vector<config::Group>& groups) {
  const ByName by_name(groups);
  std::map<const config::Group*, const config::Group*> seen_from;
  std::set<const config::Group*> circling;
  for (const config::Group& start : groups) {
    const config::Group* group = &start;
    while (group != nullptr && seen_from.emplace(group, &start).second) group = by_name.find(group->parent);
    if (group == nullptr || seen_from.at(group) != &start) continue;
    while (circling.insert(group).second) group = &by_name.at(group->parent);
  }
  return circling;
}

}  // namespace fairdisk::cli
