#include "cli/attachments.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <boost/json/serialize.hpp>
#include <utility>

#include "attach/file_system.h"
#include "attach/nbd_device.h"
#include "cli/manager.h"
#include "cli/writer_gate.h"
#include "core/base/log.h"
#include "core/base/reclaim.h"
#include "core/store/loss_record.h"
#include "fuse/launcher.h"
#include "nbd/endless_export.h"

namespace fairdisk::cli {
namespace {

namespace fs = std::filesystem;

// The longest pause after a dead link. But the kernel also logs a line for each request that has waited so
// long, as under a tight limit. An nbdkit dies only by accident, and the direct server with every engine.
constexpr std::chrono::seconds kResendWithNbdkit{5};
constexpr std::chrono::seconds kResendWithDirect{2};

Busy other_writer(const std::string& name) {
  return Busy{fmt::format(
      "disk {} is open for writing by another client; close that first, or set shared = true on the disk",
      name)};
}

}  // namespace

Attachments::Attachments(Manager& manager, WriterGate& gate, fuse::Launcher& fuse, store::LossRecord& losses)
    : manager_(manager),
      gate_(gate),
      fuse_(fuse),
      losses_(losses),
      run_dir_(manager.state()->config.run_dir),
      records_(run_dir_.attached()) {
  records_.prune();
  manager_.observe(*this, Manager::Thread::management);
  starting_ = false;
  for (const std::string& name : records_.names()) {
    const std::optional<attach::Record> record = records_.find(name);
    if (!record || disk_of(name, *record)) continue;
    log::warn(
        "{} belongs to a disk {} that this pool does not have, so its IO has nowhere to go; serve the "
        "other pool, or unmount it and run `fairdisk detach {}`",
        record->device.path().native(), name, name);
  }
  if (!nbd_devices().empty()) watch_links();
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
  std::unique_lock recording(recording_);
  const std::uint32_t losses = losses_.of(disk.uuid).losses;
  const attach::Device device = make_device(disk);
  try {
    const attach::Record record{disk.uuid, device, losses};
    claim(record);
    records_.keep(name, record);
    recording.unlock();
    if (gate_.has_other_writers(disk.uuid, disk.settings.access.read_only ? 0 : 1)) throw other_writer(name);
  } catch (...) {
    device.release();
    throw;
  }
  log::info("disk {} is attached as {}", name, device.path().native());
  if (!is_out_of_reclaim() && !std::exchange(warned_of_reclaim_, true)) {
    log::warn(
        "without CAP_SYS_RESOURCE, heavy writing to attached disks can hang a host that is short of memory");
  }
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
  watch_links();
  return attach::Device::over_nbd(connect(disk, interruption_.get_token()), disk.settings.size, name);
}

// The gate knows this connection for the daemon's own, and lets it past the device's claim.
attach::NbdLink Attachments::connect(const ServedDisk& disk, const std::stop_token& stop) const {
  const config::Nbd settings = manager_.state()->config.nbd;
  return {.connection =
              attach::nbd_handshake(run_dir_.disk_socket(disk.settings.name), nbd::kEndlessExport, stop),
          .patience =
              std::max(std::chrono::ceil<std::chrono::seconds>(settings.reconnect), std::chrono::seconds(1)),
          .resend = settings.server == config::NbdServer::direct ? kResendWithDirect : kResendWithNbdkit};
}

// The one place where a device gets a new connection, unless the old one turns out to live. For any thread.
// The name cannot pass to another disk meanwhile: none goes while it has a device, and the kernel checks
// that this is still the device of the record.
void Attachments::reconnect(const std::string& name, const std::stop_token& stop) const {
  const std::optional<attach::Record> record = records_.find(name);
  if (!record || !record->device.is_nbd()) return;
  const std::optional<ServedDisk> disk = disk_of(name, *record);
  if (!disk) return;
  const attach::NbdLink link = connect(*disk, stop);

  // Writes that wait can still succeed. Refused ones would cost the file system its journal.
  if (link.connection.read_only() && !record->device.read_only())
    throw Error("the disk takes no writes; make it writable, or detach it");
  record->device.offer(link);
}

void Attachments::watch_links() {
  if (reconnector_) return;
  reconnector_.emplace(
      [this] { return nbd_devices(); },
      [this](const std::string& name, const std::stop_token& stop) { reconnect(name, stop); });
}

std::map<fs::path, std::string> Attachments::nbd_devices() {
  const std::scoped_lock recording(recording_);
  std::map<fs::path, std::string> devices;
  for (const std::string& name : records_.names()) {
    const std::optional<attach::Record> record = records_.find(name);
    if (record && record->device.is_nbd()) devices.emplace(record->device.path(), name);
  }
  return devices;
}

// The claim ends with the device, whoever releases that.
void Attachments::claim(const attach::Record& record) {
  gate_.close_while(record.disk, [device = record.device] { return device.exists(); }, record.losses);
}

void Attachments::detach(const std::string& name) {
  std::erase_if(loans_, [](const auto& loan) { return loan.second.expired(); });
  if (loans_.contains(name)) throw Busy(fmt::format("disk {} is being mounted as a volume", name));
  const std::optional<attach::Record> record = records_.find(name);
  if (!record) {
    manager_.disk(name);
    return;
  }
  try {
    release(name, *record);
  } catch (const Error&) {
    if (!record->device.exists()) settle_after(*record);
    throw;
  }
  log::info("disk {} is detached from {}", name, record->device.path().native());
  settle_after(*record);
}

void Attachments::release(const std::string& name, const attach::Record& record) {
  if (disk_of(name, record)) return record.device.flush_and_release(interruption_.get_token());
  record.device.abandon();
  throw Error(
      fmt::format("{} is released, but its last writes may be lost: this pool does not have its disk; "
                  "serve the pool that has, and check the disk's data there, as with fsck",
                  record.device.path().native()));
}

void Attachments::settle_after(const attach::Record& released) {
  records_.prune();

  // Both wait for the front end to let go, so that the disk can be removed at once.
  fuse_.settle();
  gate_.has_other_writers(released.disk, 0);
  manager_.release_held_disks();
}

std::optional<fs::path> Attachments::find(const std::string& name) const {
  const std::optional<ServedDisk> disk = manager_.find(name);
  return disk ? attached_device(run_dir_, name, disk->uuid) : std::nullopt;
}

std::optional<attach::Device> Attachments::device_of(const ServedDisk& disk) const {
  return records_.device_of(disk.settings.name, disk.uuid);
}

// Not a later disk of the same name.
std::optional<ServedDisk> Attachments::disk_of(const std::string& name, const attach::Record& record) const {
  const std::optional<ServedDisk> disk = manager_.find(name);
  return disk && disk->uuid == record.disk ? disk : std::nullopt;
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
  const std::optional<attach::Record> record = records_.find(disk.settings.name);
  if (!record || record->disk != disk.uuid) return;
  claim(*record);
  if (!starting_) return grow(disk);

  // The disk may have grown in the config. Its IO flows only once the loop has let its front end back in.
  // A kernel may hold a resize, and all commands behind it, until that IO has ended: so a link comes first.
  if (record->device.size() >= disk.settings.size) return;
  manager_.post([this, disk] {
    reconnect(disk.settings.name, interruption_.get_token());
    grow(disk);
  });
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
