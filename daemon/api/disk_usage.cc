#include "daemon/api/disk_usage.h"

#include <sys/stat.h>

#include "attach/records.h"
#include "core/admin/json.h"

namespace fairdisk::daemon {
namespace {

namespace json = boost::json;

json::array open_to(const config::Access& access) {
  json::array others;
  const mode_t mode = access.mode.value_or(access.group ? S_IRWXG : 0);
  if (access.owner) others.emplace_back("user " + access.owner->name);
  if ((mode & S_IRWXG) != 0)
    others.emplace_back(access.group ? "group " + access.group->name : "the daemon's group");
  if ((mode & S_IRWXO) != 0) others.emplace_back("all users");
  if (access.tcp)
    others.emplace_back("TCP " + access.tcp->text() + (access.insecure_tcp ? " without TLS" : " with TLS"));
  return others;
}

std::string holders_text(const engine::LeaseState& lease) {
  std::string text;
  for (const Holder& holder : lease.holders) text += (text.empty() ? "" : ", ") + holder.text();
  return admin::as_utf8(text);
}

std::optional<attach::Device> attached_device(const config::RunDir& run_dir, const std::string& name,
                                              const Uuid& disk) {
  return attach::Records(run_dir.attached()).device_of(name, disk);
}

}  // namespace

std::optional<volume::Fullness> DiskUsage::fullness(const std::string& name, const Uuid& disk) {
  return fullness_on(attached_device(state_.config.run_dir, name, disk));
}

std::optional<volume::Fullness> DiskUsage::fullness_on(const std::optional<attach::Device>& device) {
  if (!device) return std::nullopt;
  if (!mounts_) mounts_ = attach::own_mounts();
  return volume::fullness_of(device->path(), *mounts_);
}

void DiskUsage::describe(const std::string& name, const Uuid& disk, json::object& fields) {
  const config::RunDir& run_dir = state_.config.run_dir;
  const auto served = state_.disks.find(name);
  const bool is_served = served != state_.disks.end();
  const auto device = attached_device(run_dir, name, disk);
  const engine::LeaseState lease =
      leases_ && leases_->contains(disk) ? leases_->at(disk) : engine::LeaseState();

  fields["socket"] = admin::name_or_null(is_served ? run_dir.short_disk_socket(name, disk).native() : "");
  fields["device"] = admin::name_or_null(device ? device->path() : "");
  fields["transport"] = admin::name_or_null(device ? device->driver().name() : "");
  fields["device_dead"] = device && leases_ && !lease.is_held_by(Holder::Kind::device);
  fields["holder"] = admin::name_or_null(holders_text(lease));
  fields["open_to"] = is_served ? open_to(served->second.settings.access) : json::array();
  json::array& sharers = fields["shares_key_with"].emplace_array();
  if (const auto found = state_.key_sharers.find(name); found != state_.key_sharers.end()) {
    sharers.insert(sharers.end(), found->second.begin(), found->second.end());
  }
  fields["file_system"] = nullptr;
  if (const auto full = fullness_on(device)) {
    fields["file_system"] = {{"used_bytes", full->used_bytes},
                             {"available_bytes", full->available_bytes},
                             {"used_percent", 100 * full->ratio()}};
  }
}

}  // namespace fairdisk::daemon
