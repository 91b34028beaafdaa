#include "core/engine/scheduler/registry.h"

#include <fmt/core.h>

#include <utility>

#include "core/base/error.h"

namespace fairdisk::engine {
namespace {

// About 5% of the device beside one busy disk of the default weight, and all that nobody else wants.
constexpr std::uint32_t kScrubbingWeight = 5;

bool has_caps(const Placement& placement) {
  return placement.sla.iops != control::Cap{} || placement.sla.bps != control::Cap{};
}

}  // namespace

Registry::Registry(control::Dispatcher& dispatcher)
    : dispatcher_(dispatcher),
      snapshots_{dispatcher.add_group(control::kRoot, control::kDefaultSnapshotWeight)},
      background_{dispatcher.add_disk(control::kRoot, kScrubbingWeight),
                  dispatcher.add_disk(snapshots_.node, control::kDefaultWeight)} {}

void Registry::add_group(const std::string& name, const Placement& placement) {
  if (name.empty()) throw UsageError("a group needs a name");
  if (groups_.contains(name)) throw UsageError(fmt::format("there is a group \"{}\" already", name));
  const control::NodeId node = dispatcher_.add_group(parent_for(placement), placement.weight);
  set_sla(node, placement.sla);
  Group& added = groups_[name] = {node, placement, is_capped(placement)};
  above(placement).groups.insert(&added);
}

void Registry::change_group(const std::string& name, const Placement& placement) {
  for (std::string upper = placement.parent; !upper.empty(); upper = group(upper).placement.parent) {
    if (upper == name) throw UsageError(fmt::format("group \"{}\" cannot be inside itself", name));
  }
  Group& changed = group(name);
  Group& left = above(changed.placement);
  move(changed.node, changed.placement, placement);
  left.groups.erase(&changed);
  above(placement).groups.insert(&changed);
  note_caps(changed);
}

void Registry::remove_group(const std::string& name) {
  Group& removed = group(name);
  if (!removed.groups.empty() || !removed.disks.empty()) {
    throw UsageError(fmt::format("group \"{}\" is not empty; move or remove what is in it first", name));
  }
  dispatcher_.remove(removed.node);
  above(removed.placement).groups.erase(&removed);
  groups_.erase(name);
}

void Registry::add_disk(Disk& disk, const Placement& placement) {
  if (disks_.contains(disk.uuid)) throw UsageError(fmt::format("disk \"{}\" is served already", disk.name));
  const control::NodeId node = dispatcher_.add_disk(parent_for(placement), placement.weight);
  set_sla(node, placement.sla);
  Entry& added = disks_[disk.uuid];
  added.name = disk.name;
  added.node = disk.node = node;
  added.serial = ++disks_added_;
  added.placement = placement;
  added.capped = is_capped(placement);
  above(placement).disks.insert(&added);
  if (node >= throttling_.size()) throttling_.resize(node + 1);
  throttling_[node] = {};
  disk.capped = &added.capped;
}

void Registry::change_disk(const Uuid& uuid, const Placement& placement) {
  Entry& changed = disk(uuid);
  Group& left = above(changed.placement);
  move(changed.node, changed.placement, placement);
  left.disks.erase(&changed);
  above(placement).disks.insert(&changed);
  changed.capped = is_capped(placement);
}

void Registry::remove_disk(const Uuid& uuid) {
  set_freezer(uuid, nullptr);
  Entry& removed = disk(uuid);
  dispatcher_.remove(removed.node);
  above(removed.placement).disks.erase(&removed);
  disks_.erase(uuid);
}

void Registry::set_freezer(const Uuid& uuid, FreezeCallback freezer) {
  const Entry& changed = disk(uuid);
  if (const auto old = freezers_.extract(changed.node); old && old.mapped().told) old.mapped().freezer(false);
  if (freezer) freezers_[changed.node].freezer = std::move(freezer);
  told_of_.reset();
  set_sla(changed.node, changed.placement.sla);
}

void Registry::tell_freezers() {
  if (std::exchange(told_of_, dispatcher_.pause_generation()) == dispatcher_.pause_generation()) return;
  for (auto& [node, pausing] : freezers_) {
    const bool wanted = dispatcher_.wants_pause(node);
    if (std::exchange(pausing.told, wanted) != wanted) pausing.freezer(wanted);
  }
}

void Registry::sample_throttling(control::Duration period, control::Instant now) {
  for (const control::NodeId node : dispatcher_.active()) {
    if (node >= throttling_.size()) continue;
    Throttling& throttling = throttling_[node].at(now);
    if (const auto reason = dispatcher_.throttle_reason(node, now)) throttling[*reason] += period;
    throttling.by_others +=
        std::chrono::duration_cast<control::Duration>(period * dispatcher_.kept_waiting(node));
  }
}

Registry::Entry& Registry::disk(const Uuid& uuid) {
  const auto found = disks_.find(uuid);
  if (found == disks_.end()) throw UsageError(fmt::format("disk {} is not served", uuid.text()));
  return found->second;
}

Registry::Group& Registry::group(const std::string& name) {
  const auto found = groups_.find(name);
  if (found == groups_.end()) throw UsageError(fmt::format("there is no group \"{}\"", name));
  return found->second;
}

Registry::Group& Registry::above(const Placement& placement) {
  if (placement.is_snapshot) return snapshots_;
  return placement.parent.empty() ? root_ : group(placement.parent);
}

control::NodeId Registry::parent_for(const Placement& placement) {
  if (placement.weight < control::kMinWeight || placement.weight > control::kMaxWeight) {
    throw UsageError(fmt::format("weight {} is out of range; use {} to {}", placement.weight,
                                 control::kMinWeight, control::kMaxWeight));
  }
  return above(placement).node;
}

void Registry::move(control::NodeId node, Placement& from, const Placement& to) {
  const control::NodeId parent = parent_for(to);
  if (to.parent != from.parent) dispatcher_.set_parent(node, parent);
  if (to.weight != from.weight) dispatcher_.set_weight(node, to.weight);
  set_sla(node, to.sla);
  from = to;
}

void Registry::set_sla(control::NodeId node, control::Sla sla) {
  sla.pausable = sla.urgent && freezers_.contains(node);
  dispatcher_.set_sla(node, sla);
}

bool Registry::is_capped(const Placement& placement) {
  return has_caps(placement) || above(placement).capped;
}

void Registry::note_caps(Group& top) {
  const bool capped = is_capped(top.placement);
  if (std::exchange(top.capped, capped) == capped) return;
  for (Entry* disk : top.disks) disk->capped = top.capped || has_caps(disk->placement);
  for (Group* inner : top.groups) note_caps(*inner);
}

void Registry::describe(Statistics& stats, control::Instant now) {
  stats.vrate = dispatcher_.vrate();
  stats.speed = dispatcher_.speed();
  stats.depth = dispatcher_.depth();

  auto group_entry = stats.groups.begin();
  for (const auto& [name, group] : groups_) describe(*group_entry++, name, group.node, group.placement, now);

  auto disk_entry = stats.disks.begin();
  for (const auto& [uuid, disk] : disks_) {
    DiskStatistics& into = *disk_entry++;
    describe(into, disk.name, disk.node, disk.placement, now);
    into.uuid = uuid;
    into.serial = disk.serial;
    into.is_snapshot = disk.placement.is_snapshot;
    into.throttled = throttling_[disk.node].total();
    const Throttling recent = throttling_[disk.node].recent(now);
    into.throttled_by = recent.cause(stats.recent_span);
    into.recent_by_others = recent.by_others;
  }
}

void Registry::describe(NodeStatistics& into, const std::string& name, control::NodeId node,
                        const Placement& place, control::Instant now) {
  const control::Dispatcher::Shares shares = dispatcher_.shares(node);
  into.name = name;
  into.parent = place.parent;
  into.weight = place.weight;
  into.sla = place.sla;
  into.sla.pausable = freezers_.contains(node);
  into.reserve = dispatcher_.reserve(node);
  into.debt = dispatcher_.debt(node, now);
  into.share_due = shares.due;
  into.share_now = shares.now;
}

}  // namespace fairdisk::engine
