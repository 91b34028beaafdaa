#include "cli/attachments.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <boost/json/serialize.hpp>
#include <utility>

#include "attach/file_system.h"
#include "attach/nbd_device.h"
#include "attach/patience.h"
#include "cli/admissions.h"
#include "cli/manager.h"
#include "core/base/log.h"
#include "core/base/reclaim.h"
#include "core/config/values.h"
#include "core/ordering/loss_record.h"
#include "fuse/launcher.h"
#include "nbd/endless_export.h"

namespace fairdisk::cli {
namespace {

namespace fs = std::filesystem;

// The longest pause after a dead link. But the kernel also logs a line for each request that has waited so
// long, as under a tight limit. An nbdkit dies only by accident, and the direct server with every engine.
constexpr std::chrono::seconds kResendWithNbdkit{5};
constexpr std::chrono::seconds kResendWithDirect{2};

using engine::DeviceKind;

void warn_of_loop(const std::string& name, const std::string& lack) {
  log::warn(
      "disk {} gets a loop device, which dies if the FUSE front end does, as there is no nbd driver: {}",
      name, lack);
}

// udev would give the link to the newer device, and whoever mounts by that name would get the wrong disk.
void check_link_is_free(const std::string& name) {
  const fs::path link = "/dev/fairdisk/" + name;
  if (!fs::exists(link)) return;
  for (const attach::TaggedDevice& other : attach::tagged_devices(std::nullopt)) {
    if (other.disk != name) continue;
    throw Busy(
        fmt::format("{} is {}, which another daemon has attached; detach that, or rename one of the disks",
                    link.native(), other.device.path().native()));
  }
}

}  // namespace

Attachments::Attachments(Manager& manager, engine::Engine& engine, Admissions& admissions,
                         fuse::Launcher& fuse, ordering::LossRecord& losses)
    : manager_(manager),
      engine_(engine),
      admissions_(admissions),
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

fs::path Attachments::attach_now(const std::string& name) {
  const ServedDisk disk = manager_.disk(name);
  recover();
  if (const std::optional<attach::Device> device = device_of(disk)) {
    if (device_holds(disk.uuid)) return device->path();
    throw Error(fmt::format(
        "disk {0} has the dead device {1}; unmount that, run `fairdisk detach {0}`, and attach it again",
        name, device->path().native()));
  }
  if (::geteuid() != 0) {
    throw Error(
        fmt::format("only root can make block devices; run `fairdisk serve` as root, or use the disk at {}",
                    run_dir_.disk_socket(name).native()));
  }
  if (records_.find(name)) detach_now(name);  // left from an earlier disk of that name
  check_link_is_free(name);

  const std::optional<std::string> lack = attach::nbd_device::load_driver();
  const DeviceKind kind = lack ? DeviceKind::loop : DeviceKind::nbd;
  if (kind == DeviceKind::loop) fuse_.mount();
  fuse_.settle();
  admissions_.review(disk.uuid);
  const attach::Device device = make_and_record(disk, kind);
  log::info("disk {} is attached as {}", name, device.path().native());
  if (const ServedDisk now = manager_.disk(name); now.settings.size > disk.settings.size) grow_now(now);
  if (lack) warn_of_loop(name, *lack);
  std::call_once(warned_of_reclaim_, [] {
    if (is_out_of_reclaim()) return;
    log::warn(
        "without CAP_SYS_RESOURCE, heavy writing to attached disks can hang a host that is short of memory");
  });
  return device.path();
}

attach::Device Attachments::make_and_record(const ServedDisk& disk, DeviceKind kind) {
  const std::string& name = disk.settings.name;
  const std::uint32_t losses = losses_.of(disk.uuid).losses;
  engine_.claim(disk.uuid, kind);
  std::optional<attach::Record> record;
  try {
    const std::scoped_lock recording(recording_);
    if (shut_down_) throw Error("the daemon is stopping");
    record = {disk.uuid, make_device(disk, kind, records_.tag_for(disk.uuid, losses)), losses};
    const config::Access& access = disk.settings.access;
    if (kind == DeviceKind::loop && engine_.unclaim(disk.uuid) > 1 && !access.read_only &&
        access.shared != config::Sharing::write) {
      throw Busy(
          fmt::format("the file of disk {} has just been opened by another client; close that first", name));
    }
    records_.keep(name, *record);
    watch(*record);
    return record->device;
  } catch (...) {
    engine_.unclaim(disk.uuid);
    if (record) record->device.release();
    throw;
  }
}

attach::Device Attachments::make_device(const ServedDisk& disk, DeviceKind kind, const std::string& tag) {
  const std::string& name = disk.settings.name;
  if (kind == DeviceKind::nbd) {
    watch_links();
    return attach::Device::over_nbd(connect(disk, interruption_.get_token()), disk.settings.size, name, tag);
  }
  const auto state = manager_.state();
  fuse_.set_reconnect(state->config.device_patience());
  const std::shared_ptr<void> restore(nullptr,
                                      [&](void*) { fuse_.set_reconnect(state->config.client_patience()); });
  return attach::Device::over_file(fuse_.mount() / name, disk.settings.access.read_only, tag);
}

std::shared_ptr<const fs::path> Attachments::lend(const std::string& name) {
  return in_lane(name, [this, name] {
    auto device = std::make_shared<const fs::path>(attach_now(name));
    const std::scoped_lock lending(lending_);
    loans_[name] = device;
    return device;
  });
}

// Somebody may have deleted the records, or killed the last daemon before it wrote one.
void Attachments::recover() {
  const std::optional<fs::path> files = fuse_.directory();
  const std::scoped_lock recording(recording_);
  records_.recover(files.value_or(run_dir_.files()));
}

// If it does not, its connection is gone for good.
bool Attachments::device_holds(const Uuid& disk) const {
  constexpr std::chrono::seconds kLongerThanAnyWait{5};
  engine::LeaseState lease;
  attach::eventually([&] { return !(lease = engine_.leases()[disk]).awaited; }, kLongerThanAnyWait);
  return lease.is_held_by(Holder::Kind::device);
}

// Admissions knows this connection for the daemon's own, and so for the device's.
attach::NbdLink Attachments::connect(const ServedDisk& disk, const std::stop_token& stop) const {
  const auto state = manager_.state();
  return {.connection =
              attach::nbd_handshake(run_dir_.disk_socket(disk.settings.name), nbd::kEndlessExport, stop),
          .patience = std::max(std::chrono::ceil<std::chrono::seconds>(state->config.device_patience()),
                               std::chrono::seconds(1)),
          .resend =
              state->config.nbd.server == config::NbdServer::direct ? kResendWithDirect : kResendWithNbdkit};
}

// The one place where a device gets a new connection, unless the old one turns out to live. For any thread.
// The name cannot pass to another disk meanwhile: none goes while it has a device, and the kernel checks
// that this is still the device of the record.
void Attachments::reconnect(const std::string& name, const std::stop_token& stop) const {
  const std::optional<attach::Record> record = records_.find(name);
  if (!record || !record->device.is_nbd()) return;
  const std::optional<ServedDisk> disk = disk_of(name, *record);
  if (!disk || !device_holds(disk->uuid)) return;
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

// An nbd device's claim ends with the device, whoever releases that. A loop device has none.
void Attachments::watch(const attach::Record& record) {
  if (record.device.is_nbd())
    admissions_.watch(record.disk, [device = record.device] { return device.exists(); });
}

void Attachments::detach(const std::string& name) {
  in_lane(name, [this, name] { detach_now(name); });
}

void Attachments::detach_now(const std::string& name) {
  {
    const std::scoped_lock lending(lending_);
    std::erase_if(loans_, [](const auto& loan) { return loan.second.expired(); });
    if (loans_.contains(name)) throw Busy(fmt::format("disk {} is being mounted as a volume", name));
  }
  recover();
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
  {
    const std::scoped_lock recording(recording_);
    records_.prune();
  }
  // The front end is waited for, so that the disk can be used or removed at once.
  admissions_.review(released.disk);
  fuse_.settle();
  attach::eventually([&] { return !device_holds(released.disk); });
  admin::run_errand([this](auto task) { manager_.post(std::move(task)); }, stopped_,
                    [this] { manager_.release_held_disks(); });
}

void Attachments::fence(const std::string& name) {
  const ServedDisk disk = manager_.disk(name);
  recover();
  engine_.fence(disk.uuid);
  if (const std::optional<attach::Device> device = device_of(disk)) {
    device->disconnect();
    attach::eventually([&] { return !device->exists(); });
  }
  log::warn("disk {} is released: whoever could write to it is cut off", name);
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

void Attachments::check_all_free() {
  recover();
  for (const std::string& name : records_.names()) {
    if (const auto record = records_.find(name)) record->device.check_free(run_dir_.volumes());
  }
}

void Attachments::shut_down() {
  shut_down_ = true;
  recover();  // waits for a device that is being made
  for (const std::string& name : records_.names()) detach(name);
}

bool Attachments::stop(std::chrono::milliseconds patience) {
  stopped_ = true;
  interruption_.request_stop();
  if (lanes_.stop(patience)) return true;
  log::warn("work on a device is still under way; stopping without it");
  return false;
}

void Attachments::add_routes(admin::Routes& routes) {
  const auto add = [&](const std::string& action, const std::string& lane, auto work) {
    routes.add("POST", "/disks/{name}/" + action,
               [=, this](const admin::Request& request, const admin::Reply& reply) {
                 const std::string& name = request.parameters.at("name");
                 lanes_.post(name + lane, [=] {
                   try {
                     if (request.abandoned()) throw Error("the client has left");
                     reply({.body = boost::json::serialize(work(name))});
                   } catch (const std::exception& error) {
                     reply(admin::error_response(error));
                   }
                 });
               });
  };
  add("attach", "",
      [this](const std::string& name) { return boost::json::object{{"device", attach_now(name).native()}}; });
  add("detach", "", [this](const std::string& name) {
    detach_now(name);
    return boost::json::object();
  });
  // The disk's own lane may be waiting for the very IO that this is to end.
  add("release", "/release", [this](const std::string& name) {
    fence(name);
    return boost::json::object();
  });
}

void Attachments::disk_served(const ServedDisk& disk) {
  const std::optional<attach::Record> record = records_.find(disk.settings.name);
  if (!record || record->disk != disk.uuid) return;
  const bool smaller = record->device.size() < disk.settings.size;
  if (starting_) {
    engine_.reclaim(disk.uuid, record->device.is_nbd() ? DeviceKind::nbd : DeviceKind::loop, record->losses);
    watch(*record);
    // The disk has grown in the config. Its IO flows only once the loop has let its front end back in.
    // A kernel may hold a resize, and all commands behind it, until that IO has ended: so a link comes first.
    if (!smaller) return;
    manager_.post([this, disk] {
      lanes_.post(disk.settings.name, [this, disk] {
        reconnect(disk.settings.name, interruption_.get_token());
        grow_now(disk);
      });
    });
  } else if (smaller) {
    grow(disk);
  }
}

void Attachments::grow(const ServedDisk& disk) {
  if (!device_of(disk)) return;
  lanes_.post(disk.settings.name, [this, disk, followup = manager_.followup()] {
    try {
      grow_now(disk);
    } catch (const Error& error) {
      if (followup) followup->answer(admin::error_response(error));
      throw;
    }
  });
}

void Attachments::grow_now(const ServedDisk& disk) try {
  const std::optional<attach::Device> device = device_of(disk);
  if (!device) return;
  fuse_.settle();
  device->grow(disk.settings.size);
  attach::grow_file_system(device->path(), interruption_.get_token());
} catch (const Error& error) {
  throw Error(
      fmt::format("disk {0} has grown, but its file system has not: {1}; if that has errors, unmount it and "
                  "run fsck, and then "
                  "`fairdisk disk resize {0} --size {2}` once it is mounted again",
                  disk.settings.name, error.what(), config::format_size(disk.settings.size)));
}

void Attachments::catch_up() { admissions_.review_all(); }

// A file system on the device would lose the writes that it has cached.
void Attachments::check_settings(const config::DiskSettings& wanted) {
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
