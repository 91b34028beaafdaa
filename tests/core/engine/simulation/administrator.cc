#include "tests/core/engine/simulation/administrator.h"

#include <fmt/core.h>

#include <algorithm>

namespace fairdisk::engine::simulation {
namespace {

constexpr std::size_t kMostTenants = 24;  // ever, so that each has a letter
constexpr std::size_t kMostDisks = 4;

// A change gives up if requests under way have not ended after 30 s.
constexpr Duration kExcusingStall = 10s;

}  // namespace

void Administrator::take_over(Daemon& daemon) {
  daemon_ = &daemon;
  follow_label();
}

std::vector<Tenant*> Administrator::present(bool snapshots) const {
  std::vector<Tenant*> found;
  for (Tenant& tenant : tenants_) {
    if (!tenant.is_removed() && tenant.is_snapshot() == snapshots) found.push_back(&tenant);
  }
  return found;
}

Tenant* Administrator::any(bool snapshot) const {
  const std::vector<Tenant*> found = present(snapshot);
  return found.empty() ? nullptr : found[timeline_.below(found.size())];
}

Tenant* Administrator::tenant_of(const Uuid& uuid) const {
  const auto found = std::ranges::find(tenants_, uuid, &Tenant::uuid);
  return found == tenants_.end() ? nullptr : &*found;
}

void Administrator::change_something() try {
  Tenant* snapshot = any(true);
  const bool has_room = tenants_.size() + 2 <= kMostTenants;
  const std::uint64_t choice = timeline_.below(snapshot == nullptr ? 6 : 14);
  if (choice < 4 && has_room) return take_snapshots();
  if (choice == 4) return grow(*any(false));
  if (choice == 5 && present(false).size() > 1) return remove(*any(false));
  if (choice < 8 && has_room && present(false).size() < kMostDisks)
    return create(choice == 5 ? nullptr : snapshot);
  if (snapshot != nullptr) choice == 8 || choice == 9 ? revert(*snapshot) : remove(*snapshot);
} catch (const Error& error) {
  if (!timeline_.interrupted()) throw Violation(error.what());
}

void Administrator::remove_all_but(std::size_t first_disks) {
  while (Tenant* snapshot = any(true)) remove(*snapshot);
  for (const std::vector<Tenant*> disks = present(false);
       Tenant * disk : std::span(disks).subspan(std::min(first_disks, disks.size()))) {
    remove(*disk);
  }
}

void Administrator::take_snapshots() {
  std::vector<Tenant*> disks{any(false)};
  if (Tenant* other = any(false); other != disks.front() && timeline_.chance(0.4)) disks.push_back(other);
  store::Change change;
  for (Tenant* disk : disks) {
    store::SnapshotSpec& spec =
        change.snapshots.emplace_back(store::SnapshotSpec{disk->uuid(), std::to_string(++names_)});
    if (timeline_.chance(0.25)) {
      spec.space = store::kBlock * (1 + timeline_.below(100));
    } else {
      spec.borrows = timeline_.chance(0.25);
    }
    intent_.asked.push_back(disk->model().now());
  }
  intent_.snapshotted = disks;
  if (apply(change)) ++coverage_.snapshots;
}

void Administrator::create(Tenant* source) {
  intent_.source = source;
  store::DiskSpec spec{new_name(),
                       source != nullptr ? source->size() : Tenant::kSize,
                       {},
                       source == nullptr || timeline_.chance(0.5)};
  if (source != nullptr) spec.from = source->uuid();
  if (apply({.disks = {spec}}) && source != nullptr) ++coverage_.clones;
}

void Administrator::grow(Tenant& disk) {
  if (disk.size() == Tenant::kSize) apply({.disks = {{disk.name(), Tenant::kSize + store::kGranule}}});
}

void Administrator::revert(Tenant& snapshot) {
  const auto label = daemon_->pool().shared_label();
  const store::DiskRecord& stored = *label->find(label->find_snapshot(snapshot.uuid())->disk);
  tenant_of(stored.uuid)->leave();
  daemon_->await_unused(stored.uuid);
  intent_.source = &snapshot;
  intent_.view = stored.view;
  if (apply({.reverted = snapshot.uuid()})) ++coverage_.reverts;
}

void Administrator::remove(Tenant& tenant) {
  const auto label = daemon_->pool().shared_label();
  if (std::ranges::count(label->snapshots, tenant.uuid(), &store::SnapshotRecord::disk) > 0) return;
  tenant.leave();
  daemon_->remove_disk(tenant.uuid());
  intent_.removed = &tenant;
  if (apply(tenant.is_snapshot() ? store::Change{.removed_snapshots = {tenant.uuid()}}
                                 : store::Change{.removed = {tenant.uuid()}})) {
    ++coverage_.removals;
  }
}

// A change that has failed is taken off the device before anything else happens, so that its fate is known.
bool Administrator::apply(const store::Change& change) {
  const bool removes = !change.removed.empty() || !change.removed_snapshots.empty();
  const Duration stalled = device_.stalled();
  bool made = false;
  try {
    daemon_->change_pool(change);
    made = true;
  } catch (const UsageError& error) {
    if (removes) throw Violation(fmt::format("a removal was refused: {}", error.what()));
    ++coverage_.refused_changes;
  } catch (const Error& error) {
    const bool may_time_out = device_.stalled() - stalled > kExcusingStall;
    if (!device_.has_failed() && !may_time_out && !timeline_.interrupted()) throw Violation(error.what());
    daemon_->mend();
  }
  if (!timeline_.interrupted()) follow_label();
  return made;
}

void Administrator::follow_label() {
  const auto label = daemon_->pool().shared_label();
  for (Tenant& tenant : tenants_) {
    if (tenant.is_removed() || label->find(tenant.uuid()) != nullptr ||
        label->find_snapshot(tenant.uuid()) != nullptr)
      continue;
    if (&tenant != intent_.removed) throw Violation(fmt::format("{} has vanished", tenant.name()));
    tenant.mark_removed();
  }
  for (const store::SnapshotRecord& snapshot : label->snapshots) follow_snapshot(*label, snapshot);
  for (const store::DiskRecord& disk : label->disks) follow_disk(disk);
  intent_ = {};
  for (Tenant& tenant : tenants_) {
    if (!tenant.is_removed()) tenant.serve_by(*daemon_);
  }
}

void Administrator::follow_snapshot(const store::Label& label, const store::SnapshotRecord& snapshot) {
  if (tenant_of(snapshot.uuid) != nullptr) return;
  Tenant* disk = tenant_of(snapshot.disk);
  const auto asked = std::ranges::find(intent_.snapshotted, disk);
  if (asked == intent_.snapshotted.end()) throw Violation("nobody asked for " + label.name_of(snapshot));
  const DiskModel::Tick when = intent_.asked.at(asked - intent_.snapshotted.begin());
  Tenant& added =
      tenants_.emplace_back(timeline_, device_, coverage_, new_name().front(), Tenant::Kind::snapshot);
  added.become(snapshot.uuid, snapshot.size);
  added.model().start_from(disk->model().freeze(when));
}

void Administrator::follow_disk(const store::DiskRecord& disk) {
  Tenant* tenant = tenant_of(disk.uuid);
  const bool is_new = tenant == nullptr;
  if (is_new)
    tenant = &tenants_.emplace_back(timeline_, device_, coverage_, disk.name.front(),
                                    disk.thin ? Tenant::Kind::thin : Tenant::Kind::reserved);
  const bool is_reverted =
      intent_.view && disk.map &&
      daemon_->pool().shared_label()->find_snapshot(intent_.source->uuid())->disk == disk.uuid &&
      disk.view.head() != intent_.view->head();
  if (is_reverted || (is_new && intent_.source != nullptr))
    tenant->model().start_from(intent_.source->model().origin());
  if (!is_new && tenant->size() != disk.size) daemon_->grow_disk(disk.uuid);
  tenant->become(disk.uuid, disk.size);
}

}  // namespace fairdisk::engine::simulation
