#include "cli/attachments.h"

#include <fmt/core.h>
#include <unistd.h>

#include <boost/json/serialize.hpp>

#include "attach/file_system.h"
#include "attach/nbd_device.h"
#include "cli/manager.h"
#include "cli/writer_gate.h"
#include "core/base/log.h"
#include "fuse/launcher.h"
#include "nbd/endless_export.h"

namespace fairdisk::cli {
namespace {

namespace fs = std::filesystem;

Busy other_writer(const std::string& name) {
  return Busy{fmt::format(
      "disk {} is open for writing by another client; close that first, or set shared = true on the disk",
      name)};
}

}  // namespace

Attachments::Attachments(Manager& manager, WriterGate& gate, fuse::Launcher& fuse)
    : manager_(manager),
      gate_(gate),
      fuse_(fuse),
      run_dir_(manager.state()->config.run_dir),
      records_(run_dir_.attached()) {
  records_.prune();
  manager_.observe(*this, Manager::Thread::management);
  starting_ = false;
}

fs::path Attachments::attach(const std::string& name) {
  const ServedDisk disk = manager_.disk(name);
  if (const std::optional<attach::Device> device = device_of(disk)) return device->path();
  if (shut_down_) throw Error("the daemon is stopping");
  if (::geteuid() != 0) {
    throw Error(
        fmt::format("only root can make block devices; run `fairdisk serve` as root, or use the disk at {}",
                    run_dir_.disk_socket(name).native()));
  }
  if (records_.find(name)) detach(name);  // left from an earlier disk of that name

  fuse_.settle();
  if (gate_.has_other_writers(disk.uuid, 0)) throw other_writer(name);
  const attach::Device device = make_device(disk);
  try {
    records_.keep(name, {disk.uuid, device});
    claim(disk.uuid, device);
    if (gate_.has_other_writers(disk.uuid, disk.settings.access.read_only ? 0 : 1)) throw other_writer(name);
  } catch (...) {
    device.release();
    throw;
  }
  log::info("disk {} is attached as {}", name, device.path().native());
  return device.path();
}

std::shared_ptr<const fs::path> Attachments::lend(const std::string& name) {
  auto device = std::make_shared<const fs::path>(attach(name));
  loans_[name] = device;
  return device;
}

attach::Device Attachments::make_device(const ServedDisk& disk) {
  const std::string& name = disk.settings.name;
  if (!attach::nbd_device::available()) {
    return attach::Device::over_file(fuse_.mount() / name, disk.settings.access.read_only);
  }
  const auto connection = attach::nbd_handshake(run_dir_.disk_socket(name), nbd::kEndlessExport);
  return attach::Device::over_nbd(connection, disk.settings.size, name);
}

// The claim ends with the device, whoever releases that.
void Attachments::claim(const Uuid& disk, const attach::Device& device) {
  gate_.close_while(disk, [device] { return device.exists(); });
}

// A disk that is no longer served may still have a device.
void Attachments::detach(const std::string& name) {
  std::erase_if(loans_, [](const auto& loan) { return loan.second.expired(); });
  if (loans_.contains(name)) throw Busy(fmt::format("disk {} is being mounted as a volume", name));
  const std::optional<attach::Record> record = records_.find(name);
  if (!record) {
    manager_.disk(name);
    return;
  }
  record->device.flush_and_release(interruption_.get_token());
  records_.prune();
  log::info("disk {} is detached from {}", name, record->device.path().native());

  // Both wait for the front end to let go, so that the disk can be removed at once.
  fuse_.settle();
  gate_.has_other_writers(record->disk, 0);
}

std::optional<fs::path> Attachments::find(const std::string& name) const {
  const std::optional<ServedDisk> disk = manager_.find(name);
  return disk ? attached_device(run_dir_, name, disk->uuid) : std::nullopt;
}

std::optional<attach::Device> Attachments::device_of(const ServedDisk& disk) const {
  return records_.device_of(disk.settings.name, disk.uuid);
}

void Attachments::check_all_free() const {
  for (const std::string& name : records_.names()) {
    if (const auto record = records_.find(name)) record->device.check_free(run_dir_.volumes());
  }
}

void Attachments::shut_down() {
  for (const std::string& name : records_.names()) detach(name);
  shut_down_ = true;
}

void Attachments::add_routes(admin::Routes& routes) {
  routes.add("POST", "/disks/{name}/attach", manager_.handler([this](const admin::Request& request) {
    const fs::path device = attach(request.parameters.at("name"));
    return admin::Response{.body = boost::json::serialize(boost::json::object{{"device", device.native()}})};
  }));
  routes.add("POST", "/disks/{name}/detach", manager_.handler([this](const admin::Request& request) {
    detach(request.parameters.at("name"));
    return admin::Response{.body = "{}"};
  }));
}

void Attachments::disk_served(const ServedDisk& disk) {
  const std::optional<attach::Device> device = device_of(disk);
  if (!device) return;
  claim(disk.uuid, *device);
  if (!starting_) return grow(disk);

  // The disk may have grown in the config. Its IO flows only once the loop has let its front end back in.
  manager_.post([this, disk] { grow(disk); });
}

void Attachments::grow(const ServedDisk& disk) {
  const std::optional<attach::Device> device = device_of(disk);
  if (!device) return;
  if (device->grow(disk.settings.size)) lagging_.insert(device->identity());
  if (!lagging_.contains(device->identity())) return;
  attach::grow_file_system(device->path(), interruption_.get_token());
  lagging_.erase(device->identity());
}

// A file system on the device would lose the writes that it has cached.
void Attachments::check_settings(const config::Disk& wanted) {
  const std::optional<ServedDisk> disk = manager_.find(wanted.name);
  if (disk && wanted.access.read_only && !disk->settings.access.read_only) check_unused(*disk);
}

void Attachments::check_unused(const ServedDisk& disk) {
  if (const std::optional<attach::Device> device = device_of(disk)) {
    throw Busy(fmt::format("disk {0} is attached as {1}; run `fairdisk detach {0}` first", disk.settings.name,
                           device->path().native()));
  }
}

std::optional<fs::path> attached_device(const config::RunDir& run_dir, const std::string& name,
                                        const Uuid& disk) {
  const std::optional<attach::Device> device = attach::Records(run_dir.attached()).device_of(name, disk);
  return device ? std::optional(device->path()) : std::nullopt;
}

}  // namespace fairdisk::cli
