#include "daemon/settings/merge.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <string_view>
#include <utility>

#include "core/base/by_name.h"
#include "core/config/limits.h"
#include "core/config/set_key.h"
#include "daemon/settings/live_settings.h"

namespace fairdisk::daemon {
namespace {

using config::Config;
using store::Attributes;

std::string value_of(const Attributes& settings, const std::string& key) {
  const auto found = settings.find(key);
  return found == settings.end() ? "" : found->second;
}

bool has_limit(const control::Sla& sla) {
  return sla.limit || sla.iops != control::Cap() || sla.bps != control::Cap();
}

// The groups that something has been put into live.
std::set<std::string> live_links(const store::Label& label) {
  std::set<std::string> names;
  for (const store::DiskRecord& disk : label.disks) names.insert(value_of(disk.settings, "group"));
  for (const auto& [name, settings] : label.groups) names.insert(value_of(settings, "parent"));
  return names;
}

class Merger {
 public:
  Merger(const Config& file, const store::Label& label, bool forced)
      : forced_(forced),
        file_(file),
        label_(label),
        listed_groups_(file.groups),
        listed_disks_(file.disks),
        stored_disks_(label.disks),
        removed_(stored_for(kRemoved)),
        result_{.config = file} {}

  Merged run(const std::string& changed) && {
    merge_groups();
    result_.config.disks.clear();
    for (const store::DiskRecord& stored : label_.disks) {
      if (has_left(stored) && !stored.settings.contains(kUnlisted)) departed_.push_back(&stored);
    }
    for (const config::DiskSettings& listed : file_.disks) merge_listed_disk(listed);
    for (const store::DiskRecord& stored : label_.disks) {
      if (!stored.settings.contains(kCreatedLive) || listed_disks_.contains(stored.name)) continue;
      result_.differences.push_back(fmt::format("disk {} was created live", stored.name));
      merge_disk({.name = stored.name, .size = stored.size}, nullptr, stored.settings);
    }
    settle_departures();
    keep_limits();
    std::erase_if(groups_, [](const auto& entry) { return entry.second.empty(); });
    result_.change.groups = std::move(groups_);
    config::check_tree(result_.config);
    check_fit();
    check_slas(changed);
    return std::move(result_);
  }

 private:
  Attributes stored_for(const std::string& group) const {
    const auto found = label_.groups.find(group);
    return found == label_.groups.end() ? Attributes() : found->second;
  }

  bool has_left(const store::DiskRecord& stored) const {
    return !stored.settings.contains(kCreatedLive) && !listed_disks_.contains(stored.name);
  }

  // A disk that has left while none came was not renamed. The pool remembers that, so later ones are not held
  // up.
  void settle_departures() {
    if (result_.withholding) return;
    for (const store::DiskRecord* stored : departed_) {
      Attributes settings = stored->settings;
      settings[kUnlisted] = "true";
      result_.change.disks.push_back({stored->name, stored->size, std::move(settings)});
    }
  }

  void withhold(const std::string& name) {
    if (result_.withholding) return;
    result_.withholding = fmt::format(
        "disk {0} has left the config and {1} is new in it, so {1} is not made; to keep the data under the "
        "new name, run "
        "`fairdisk disk rename {0} {1}`, and for an empty disk, `fairdisk reload --force`",
        departed_.front()->name, name);
  }

  // The file does not name the disks that were put into a group live, so nobody thinks of them when a group
  // is renamed. If there is a limit above such a disk, the pool keeps what the groups up to the top were
  // like.
  void keep_limits() {
    const ByName groups(result_.config.groups);
    std::set<std::string> seen;
    for (const store::DiskSpec& disk : result_.change.disks) {
      const std::string start = value_of(disk.settings.value(), "group");
      if (!seen.insert(start).second) continue;
      std::vector<const config::GroupSettings*> above;
      for (const auto* group = groups.find(start);
           group != nullptr && above.size() <= config::kDeepestNesting; group = groups.find(group->parent)) {
        above.push_back(group);
      }
      if (std::ranges::none_of(above, has_limit, &config::GroupSettings::sla)) continue;
      for (const config::GroupSettings* group : above) {
        if (created_groups_.contains(group->name)) continue;
        for (const auto& [key, value] : config::keys_of(*group))
          groups_[group->name][std::string(kKept) + key] = value;
      }
    }
  }

  // Whether there is such a group. One that has left the file comes back, if the pool has kept it. It has no
  // reserve, since its successor may need that.
  bool provide_group(const std::string& name) {
    if (is_standing(name) || revived_.contains(name)) return true;
    Attributes kept = stored_for(name);
    std::erase_if(kept, [](const auto& entry) { return !entry.first.starts_with(kKept); });
    if (kept.empty() || listed_disks_.contains(name) || stored_disks_.contains(name)) return false;
    config::GroupSettings group{.name = name};
    for (const auto& [key, value] : kept) config::set_key(group, key.substr(kKept.size()), value);
    group.sla.reserve.reset();
    revived_.insert(name);
    if (!provide_group(group.parent)) group.parent.clear();
    result_.config.groups.push_back(std::move(group));
    result_.remarks.push_back(
        fmt::format("group {} has left the file, and is kept for the limit on its disks; move each with "
                    "`fairdisk set DISK group=NAME`",
                    name));
    return true;
  }

  void lapse(const std::string& name, Attributes& settings, const std::string& key, std::string_view reason) {
    result_.remarks.push_back(
        fmt::format("{}: the live change {}={} has lapsed, as {}", name, key, settings.at(key), reason));
    settings.erase(key);
    settings.erase(file_said(key));
  }

  // `link` is the key that names the group above.
  template <typename Node>
  void lapse_overruled(const std::string& name, Attributes& settings, const Node* listed, const char* link) {
    const Keys live = live_keys(settings);
    if (live.empty()) return;
    const Keys in_file = written(file_, listed);
    for (const auto& [key, value] : live) {
      if (value_of(in_file, key) != value_of(settings, file_said(key))) {
        lapse(name, settings, key, "the file has changed that key since");
      } else if (key == link && !value.empty() &&
                 !(key == "group" || listed == nullptr ? provide_group(value) : is_standing(value))) {
        lapse(name, settings, key, "that group has left the file");
      }
    }
  }

  // A change that is no good today is kept: its user may be back tomorrow, or the version that made it.
  template <typename Node>
  void apply(Node& node, const Attributes& settings) {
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
    for (const auto& [name, settings] : label_.groups) {
      if (!listed_groups_.contains(name) && is_group(label_, file_, name)) add_created_group(name);
    }
    unchanged_groups_ = result_.config.groups;
    for (const config::GroupSettings& group : unchanged_groups_) {
      const config::GroupSettings* listed = listed_groups_.find(group.name);
      Attributes& settings = groups_[group.name] = stored_for(group.name);
      std::erase_if(settings, [listed](const auto& entry) {
        return entry.first.starts_with(kKept) ||
               (listed != nullptr && (entry.first == kCreatedLive || entry.first == kOnDemand));
      });
      lapse_overruled(group.name, settings, listed, "parent");
    }
    while (break_circle()) {
    }
    for (config::GroupSettings& group : result_.config.groups) {
      if (!revived_.contains(group.name)) apply(group, groups_.at(group.name));
    }
  }

  void add_created_group(const std::string& name) {
    if (listed_disks_.contains(name)) {
      throw file_.source.mistake("disks." + name,
                                 "a group of that name was created live; choose another name");
    }
    if (stored_for(name).contains(kOnDemand) && !linked_.contains(name)) return;
    created_groups_.insert(name);
    result_.config.groups.push_back({.name = name});
    result_.differences.push_back(fmt::format("group {} was created live", name));
  }

  bool is_standing(const std::string& group) const {
    return listed_groups_.contains(group) || created_groups_.contains(group);
  }

  // The file has none, so each circle has a live change in it.
  bool break_circle() {
    std::vector<config::GroupSettings> groups = unchanged_groups_;
    const auto moved = [this](const config::GroupSettings& group) {
      return groups_.at(group.name).contains("parent");
    };
    for (config::GroupSettings& group : groups) {
      if (moved(group)) group.parent = groups_.at(group.name).at("parent");
    }
    const std::set<const config::GroupSettings*> circling = on_circles(groups);
    const auto culprit = std::ranges::find_if(groups, [&](const config::GroupSettings& group) {
      return moved(group) && circling.contains(&group);
    });
    if (culprit == groups.end()) return false;
    lapse(culprit->name, groups_.at(culprit->name), "parent", "it would make a circle of groups");
    return true;
  }

  void merge_listed_disk(const config::DiskSettings& listed) {
    const store::DiskRecord* stored = stored_disks_.find(listed.name);
    if (stored == nullptr && stays_removed(listed)) return;
    if (stored == nullptr && !departed_.empty() && !forced_) return withhold(listed.name);
    Attributes settings = stored != nullptr ? stored->settings : Attributes();
    settings.erase(kCreatedLive);
    settings.erase(kUnlisted);
    for (const auto& [key, value] : live_keys(settings)) {
      if (settings.erase(inherited(key)) > 0) settings.erase(key);
    }
    merge_disk(listed, &listed, std::move(settings));
  }

  bool stays_removed(const config::DiskSettings& listed) {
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

  void merge_disk(config::DiskSettings disk, const config::DiskSettings* listed, Attributes settings) {
    lapse_overruled(disk.name, settings, listed, "group");
    apply(disk, settings);
    const std::optional<Uuid> source = source_of_clone(settings);
    result_.change.disks.push_back({disk.name, disk.size, std::move(settings), disk.thin, source});
    if (const store::DiskRecord* stored = stored_disks_.find(disk.name); stored != nullptr && stored->thin)
      disk.thin = true;
    result_.config.disks.push_back(std::move(disk));
  }

  void check_fit() const {
    try {
      store::check_fit(label_, result_.change.disks);
    } catch (const store::DiskSizeError& error) {
      const auto spec = std::ranges::find(result_.change.disks, error.disk(), &store::DiskSpec::name);
      if (spec->settings.value_or(Attributes()).contains("size")) throw;
      throw file_.source.mistake("disks." + error.disk() + ".size", error.what());
    }
  }

  // The file's own reserves fit, or it would not have been read.
  void check_slas(const std::string& changed) {
    const std::vector<config::SlaNode> nodes = sla_nodes_of(result_.config);
    if (const auto refusal = config::admit(nodes, changed)) {
      using enum UsageError::Reason;
      if (!changed.empty())
        throw UsageError(refusal->key + ": " + refusal->problem, refusal->lacks_room ? no_room : other);
      throw file_.source.mistake(refusal->key, refusal->problem + ". Live changes and volumes count too");
    }
    for (const config::SlaNode& node : nodes) {
      for (std::string& warning : config::low_caps(node.name, node.sla)) {
        result_.remarks.push_back(std::move(warning));
      }
    }
  }

  const bool forced_;
  const Config& file_;
  const store::Label& label_;
  const ByName<config::GroupSettings> listed_groups_;
  const ByName<config::DiskSettings> listed_disks_;
  const ByName<store::DiskRecord> stored_disks_;
  const Attributes removed_;
  std::vector<const store::DiskRecord*> departed_;  // from the file, for all we know by being renamed
  const std::set<std::string> linked_ = live_links(label_);
  std::set<std::string> created_groups_;
  std::vector<config::GroupSettings> unchanged_groups_;  // those and the file's, without live changes
  std::set<std::string> revived_;
  store::GroupAttributes groups_;
  Merged result_;
};

}  // namespace

Merged merge(const Config& file, const store::Label& label, const std::string& changed) {
  return Merger(file, label, false).run(changed);
}

Merged merge_by_force(const Config& file, const store::Label& label) {
  return Merger(file, label, true).run({});
}

// Each climb ends at the top, or at a group that was seen. If that was in the same climb, it is on a circle.
std::set<const config::GroupSettings*> on_circles(const std::vector<config::GroupSettings>& groups) {
  const ByName by_name(groups);
  std::map<const config::GroupSettings*, const config::GroupSettings*> seen_from;
  std::set<const config::GroupSettings*> circling;
  for (const config::GroupSettings& start : groups) {
    const config::GroupSettings* group = &start;
    while (group != nullptr && seen_from.emplace(group, &start).second) group = by_name.find(group->parent);
    if (group == nullptr || seen_from.at(group) != &start) continue;
    while (circling.insert(group).second) group = &by_name.at(group->parent);
  }
  return circling;
}

}  // namespace fairdisk::daemon
