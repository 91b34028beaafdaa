#include "core/engine/catalog.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/base/error.h"

namespace fairdisk::engine {
namespace {

bool has_caps(const Placement& placement) {
  return placement.terms.iops != control::Cap{} || placement.terms.bps != control::Cap{};
}

}  // namespace

void Catalog::add_group(const std::string& name, const Placement& placement) {
  if (name.empty()) throw UsageError("a group needs a name");
  if (groups_.contains(name)) throw UsageError(fmt::format("there is a group \"{}\" already", name));
  const control::NodeId node = dispatcher_.add_group(parent_for(placement), placement.weight);
  set_terms(node, placement.terms);
  groups_.emplace(name, Group{node, placement});
}

void Catalog::change_group(const std::string& name, const Placement& placement) {
  for (std::string above = placement.parent; !above.empty(); above = group(above).placement.parent) {
    if (above == name) throw UsageError(fmt::format("group \"{}\" cannot be inside itself", name));
  }
  Group& changed = group(name);
  const bool same_caps =
      placement.parent == changed.placement.parent && has_caps(placement) == has_caps(changed.placement);
  move(changed.node, changed.placement, placement);
  if (same_caps) return;
  for (auto& [uuid, disk] : disks_) note_caps(disk);
}

void Catalog::remove_group(const std::string& name) {
  const control::NodeId node = group(name).node;
  const auto inside = [&name](const auto& entry) { return entry.second.placement.parent == name; };
  if (std::ranges::any_of(groups_, inside) || std::ranges::any_of(disks_, inside)) {
    throw UsageError(fmt::format("group \"{}\" is not empty; move or remove what is in it first", name));
  }
  dispatcher_.remove(node);
  groups_.erase(name);
}

const Catalog::Entry& Catalog::add_disk(const Uuid& uuid, const std::string& name,
                                        const Placement& placement) {
  if (disks_.contains(uuid)) throw UsageError(fmt::format("disk \"{}\" is served already", name));
  const control::NodeId node = dispatcher_.add_disk(parent_for(placement), placement.weight);
  set_terms(node, placement.terms);
  Entry& added = disks_[uuid];
  added.name = name;
  added.node = node;
  added.placement = placement;
  note_caps(added);
  return added;
}

void Catalog::change_disk(const Uuid& uuid, const Placement& placement) {
  Entry& changed = disk(uuid);
  move(changed.node, changed.placement, placement);
  note_caps(changed);
}

void Catalog::remove_disk(const Uuid& uuid) {
  set_pauser(uuid, nullptr);
  dispatcher_.remove(disk(uuid).node);
  disks_.erase(uuid);
}

void Catalog::set_pauser(const Uuid& uuid, Pauser pauser) {
  const Entry& changed = disk(uuid);
  if (const auto old = pausers_.extract(changed.node); old && old.mapped().told) old.mapped().pauser(false);
  if (pauser) pausers_[changed.node].pauser = std::move(pauser);
  told_of_.reset();
  set_terms(changed.node, changed.placement.terms);
}

void Catalog::tell_pausers() {
  if (std::exchange(told_of_, dispatcher_.pause_generation()) == dispatcher_.pause_generation()) return;
  for (auto& [node, pausing] : pausers_) {
    const bool wanted = dispatcher_.wants_pause(node);
    if (std::exchange(pausing.told, wanted) != wanted) pausing.pauser(wanted);
  }
}

Catalog::Entry& Catalog::disk(const Uuid& uuid) {
  const auto found = disks_.find(uuid);
  if (found == disks_.end()) throw UsageError(fmt::format("disk {} is not served", uuid.text()));
  return found->second;
}

Catalog::Group& Catalog::group(const std::string& name) {
  const auto found = groups_.find(name);
  if (found == groups_.end()) throw UsageError(fmt::format("there is no group \"{}\"", name));
  return found->second;
}

control::NodeId Catalog::parent_for(const Placement& placement) {
  if (placement.weight < control::kMinWeight || placement.weight > control::kMaxWeight) {
    throw UsageError(fmt::format("weight {} is out of range; use {} to {}", placement.weight,
                                 control::kMinWeight, control::kMaxWeight));
  }
  return placement.parent.empty() ? control::kRoot : group(placement.parent).node;
}

void Catalog::move(control::NodeId node, Placement& from, const Placement& to) {
  const control::NodeId parent = parent_for(to);
  if (to.parent != from.parent) dispatcher_.set_parent(node, parent);
  if (to.weight != from.weight) dispatcher_.set_weight(node, to.weight);
  set_terms(node, to.terms);
  from = to;
}

void Catalog::set_terms(control::NodeId node, control::Terms terms) {
  terms.pausable = terms.urgent && pausers_.contains(node);
  dispatcher_.set_terms(node, terms);
}

void Catalog::note_caps(Entry& disk) {
  const Placement* place = &disk.placement;
  while (!has_caps(*place) && !place->parent.empty()) place = &group(place->parent).placement;
  disk.capped = has_caps(*place);
}

void Catalog::describe(Snapshot& snapshot, control::Instant now) {
  snapshot.vrate = dispatcher_.vrate();
  snapshot.speed = dispatcher_.speed();
  snapshot.depth = dispatcher_.depth();

  auto group_entry = snapshot.groups.begin();
  for (const auto& [name, group] : groups_) describe(*group_entry++, name, group.node, group.placement, now);

  auto disk_entry = snapshot.disks.begin();
  for (const auto& [uuid, disk] : disks_) {
    DiskStatistics& into = *disk_entry++;
    describe(into, disk.name, disk.node, disk.placement, now);
    into.uuid = uuid;
  }
}

void Catalog::describe(NodeStatistics& into, const std::string& name, control::NodeId node,
                       const Placement& place, control::Instant now) {
  const control::Dispatcher::Shares shares = dispatcher_.shares(node);
  into.name = name;
  into.parent = place.parent;
  into.weight = place.weight;
  into.terms = place.terms;
  into.terms.pausable = pausers_.contains(node);
  into.reserve = dispatcher_.reserve(node);
  into.debt = dispatcher_.debt(node, now);
  into.share_due = shares.due;
  into.share_now = shares.now;
}

void sum_up(Snapshot& snapshot) {
  std::ranges::sort(snapshot.disks, {}, &DiskStatistics::name);
  for (const DiskStatistics& disk : snapshot.disks) {
    for (const std::string* above = &disk.parent; !above->empty();) {
      NodeStatistics& group = *std::ranges::lower_bound(snapshot.groups, *above, {}, &NodeStatistics::name);
      group.total += disk.total;
      group.recent += disk.recent;
      group.queued += disk.queued;
      group.in_flight += disk.in_flight;
      group.connections += disk.connections;
      group.unscrubbed_bytes += disk.unscrubbed_bytes;
      above = &group.parent;
    }
  }
}

}  // namespace fairdisk::engine
