#include "daemon/api/space.h"

#include <fmt/chrono.h>
#include <fmt/core.h>

#include "core/admin/json.h"
#include "core/base/figures.h"
#include "daemon/settings/live_settings.h"

namespace fairdisk::daemon {
namespace {

namespace json = boost::json;

json::value bytes_or_null(std::optional<std::uint64_t> bytes) {
  return bytes ? json::value(*bytes) : json::value();
}

}  // namespace

engine::SpaceStatistics SpaceUsage::figures_of(const Uuid& uuid) const {
  const auto found = figures_.find(uuid);
  return found == figures_.end() ? engine::SpaceStatistics() : found->second;
}

std::optional<std::uint64_t> SpaceUsage::used_by(const store::DiskRecord& disk) const {
  return disk.thin ? figures_of(disk.uuid).used_bytes : disk.size;
}

std::optional<std::uint64_t> SpaceUsage::held_by(const store::SnapshotRecord& snapshot) const {
  return snapshot.dropped ? 0 : figures_of(snapshot.uuid).exclusive_bytes;
}

std::uint64_t SpaceUsage::thin_demand() const {
  std::uint64_t sum = 0;
  for (const store::DiskRecord& disk : label_.disks) {
    if (disk.thin) sum += disk.size - std::min(disk.size, figures_of(disk.uuid).exclusive_bytes.value_or(0));
  }
  return sum;
}

bool SpaceUsage::is_reclaiming() const {
  return std::ranges::any_of(figures_, [](const auto& entry) { return entry.second.reclaiming; });
}

void SpaceUsage::describe(const Uuid& uuid, json::object& fields) const {
  const store::DiskRecord* disk = label_.find(uuid);
  if (disk == nullptr) return;  // it has just been removed
  fields["thin"] = disk->thin;
  fields["used_bytes"] = bytes_or_null(used_by(*disk));
  fields["snapshots"] = std::ranges::count(label_.snapshots, uuid, &store::SnapshotRecord::disk);
  const std::optional<Uuid> source = source_of_clone(disk->settings);
  const store::SnapshotRecord* snapshot = source ? label_.find_snapshot(*source) : nullptr;
  fields["clone_of"] = admin::name_or_null(snapshot != nullptr ? label_.name_of(*snapshot) : "");
}

json::object SpaceUsage::describe(const store::SnapshotRecord& snapshot, const config::RunDir& run_dir,
                                  bool served) const {
  const std::string name = label_.name_of(snapshot);
  return {
      {"name", name},
      {"disk", label_.find(snapshot.disk)->name},
      {"snapshot", snapshot.name},
      {"uuid", snapshot.uuid.text()},
      {"time", fmt::format("{:%FT%TZ}", fmt::gmtime(static_cast<std::time_t>(snapshot.time)))},
      {"size_bytes", snapshot.size},
      {"held_bytes", bytes_or_null(held_by(snapshot))},
      {"space_bytes", bytes_or_null(snapshot.space)},
      {"borrows", snapshot.borrows},
      {"state", snapshot.dropped ? "dropped" : "ready"},
      {"socket", admin::name_or_null(served ? run_dir.short_disk_socket(name, snapshot.uuid).native() : "")}};
}

json::array SpaceUsage::warnings() const {
  json::array lines;
  const auto warn = [&lines](const std::string& line) { lines.emplace_back(line); };
  if (store::is_nearly_full(label_.capacity() - label_.free_bytes(), label_.capacity()) &&
      thin_demand() > label_.free_bytes()) {
    warn(fmt::format("the pool has only {} free, and thin disks may ask for {} more",
                     rough_size(static_cast<double>(label_.free_bytes())),
                     rough_size(static_cast<double>(thin_demand()))));
  }
  for (const store::SnapshotRecord& snapshot : label_.snapshots) {
    if (snapshot.dropped) {
      warn(fmt::format("snapshot {} was dropped for want of space, and its data is gone; remove it",
                       label_.name_of(snapshot)));
    } else if (snapshot.space && store::is_nearly_full(held_by(snapshot).value_or(0), *snapshot.space)) {
      warn(fmt::format("snapshot {} has nearly outgrown its space, and will then be dropped",
                       label_.name_of(snapshot)));
    }
  }
  for (const store::DiskRecord& disk : label_.disks) {
    const std::string problem = figures_of(disk.uuid).problem;
    if (!problem.empty()) warn(fmt::format("the map of disk {} is damaged: {}", disk.name, problem));
  }
  return lines;
}

}  // namespace fairdisk::daemon
