#include "daemon/exports/attachments.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "attach/users.h"
#include "core/base/eventually.h"
#include "core/base/log.h"
#include "core/base/reclaim.h"
#include "core/config/keys.h"
#include "core/config/values.h"
#include "volume/host_file_systems.h"
#include "volume/mounted.h"

namespace fairdisk::daemon {
namespace {

namespace fs = std::filesystem;

// udev would give the link to the newer device, and whoever mounts by that name would get the wrong disk.
void check_link_is_free(const std::string& name) {
  const fs::path link = "/dev/fairdisk/" + name;
  if (!fs::exists(link)) return;
  for (const attach::TaggedDevice& other : attach::tagged_devices(std::nullopt)) {
    if (other.tag.disk != name) continue;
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
  transports_.push_back(ublk_transport(manager, engine, admissions));
  transports_.push_back(nbd_transport(manager, engine, admissions));
  transports_.push_back(loop_transport(manager, engine, admissions));
  transports_.push_back(loop_file_transport(manager, engine, fuse));
  for (const auto& transport : transports_) adopt(*transport);
  manager_.observe(*this);
  starting_ = false;
}

void Attachments::adopt(Transport& transport) {
  std::map<std::string, attach::Record> ours;
  for (const std::string& name : records_.names()) {
    const std::optional<attach::Record> record = records_.find(name);
    if (!record || &record->device.driver() != &transport.driver()) continue;
    const std::optional<ServedDisk> disk = disk_of(name, *record);
    if (!disk) {
      log::warn(
          "{0} belongs to a disk {1} that this pool does not have, so its IO has nowhere to go; serve the "
          "other pool, or unmount it and run `fairdisk detach {1}`",
          record->device.path().native(), name);
      continue;
    }
    engine_.reclaim(disk->uuid, transport.kind(), record->losses);
    ours.emplace(name, *record);

    // The disk has grown in the config. Its IO flows only once the loop has let its front end back in.
    // A kernel may hold a resize, and all commands behind it, until that IO has ended: so a link comes first.
    if (record->device.size() >= disk->settings.size) continue;
    manager_.post_after({}, [this, &transport, grown = *disk] {
      post(grown.settings.name, [this, &transport, grown] {
        transport.reconnect(grown.settings.name);
        grow_now(grown);
      });
    });
  }
  transport.adopt(ours);
}

fs::path Attachments::attach_now(const std::string& name) {
  const ServedDisk disk = manager_.disk(name);
  recover();
  if (const std::optional<attach::Device> device = device_of(disk)) {
    if (admissions_.device_holds(disk.uuid)) return device->path();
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

  Transport& transport = choose_transport(name);
  fuse_.settle();
  admissions_.review(disk.uuid);
  const attach::Device device = create(disk, transport);
  log::info("disk {} is attached as {}", name, device.path().native());
  if (const ServedDisk now = manager_.disk(name); now.settings.size > disk.settings.size) grow_now(now);
  std::call_once(warned_of_reclaim_, [] {
    if (is_out_of_reclaim()) return;
    log::warn(
        "without CAP_SYS_RESOURCE, heavy writing to attached disks can hang a host that is short of memory");
  });
  return device.path();
}

Transport& Attachments::choose_transport(const std::string& name) {
  const std::optional<config::Transport> chosen = manager_.state()->config.attach.transport;
  std::string obstacles;
  for (const auto& transport : transports_) {
    if (chosen ? config::name_of(*chosen) != transport->driver().name() : !transport->keeps_all_promises())
      continue;
    if (const std::optional<std::string> obstacle = transport->prepare()) {
      obstacles += fmt::format("; {}: {}", transport->driver().name(), *obstacle);
      continue;
    }
    if (transport->kind() == engine::DeviceKind::on_file)
      log::warn("disk {} gets a loop device on its file, which dies if the FUSE front end does{}", name,
                obstacles);
    return *transport;
  }
  throw Error("this host lacks the config's attach.transport" + obstacles);
}

Transport& Attachments::transport_of(const attach::Device& device) {
  return **std::ranges::find(transports_, &device.driver(),
                             [](const auto& transport) { return &transport->driver(); });
}

attach::Device Attachments::create(const ServedDisk& disk, Transport& transport) {
  const std::uint32_t losses = losses_.of(disk.uuid).losses;
  engine_.claim(disk.uuid, transport.kind());
  std::optional<attach::Device> device;
  try {
    const std::scoped_lock lock(records_mutex_);
    if (shut_down_) throw Error("the daemon is stopping");
    device = transport.create(disk, records_.tag_for(disk.uuid, losses), interruption_.get_token());
    records_.keep(disk.settings.name, {disk.uuid, *device, losses});
    return *device;
  } catch (...) {
    engine_.unclaim(disk.uuid);
    if (device) device->release();
    transport.cut_off(disk.settings.name);
    throw;
  }
}

std::shared_ptr<const fs::path> Attachments::acquire(const std::string& name) {
  const auto device = std::make_shared<fs::path>();
  strands_.call(name, [this, name, result = std::weak_ptr(device)] {
    const fs::path path = attach_now(name);
    if (const auto awaited = result.lock()) *awaited = path;
    const std::scoped_lock lock(references_mutex_);
    references_[name] = result;
  });
  return device;
}

// Somebody may have deleted the records, or killed the last daemon before it wrote one.
void Attachments::recover() {
  const std::optional<fs::path> files = fuse_.directory();
  const std::scoped_lock lock(records_mutex_);
  records_.recover(files.value_or(run_dir_.files()));
}

void Attachments::detach(const std::string& name) {
  strands_.call(name, [this, name] { detach_now(name); });
}

void Attachments::detach_now(const std::string& name) {
  {
    const std::scoped_lock lock(references_mutex_);
    std::erase_if(references_, [](const auto& reference) { return reference.second.expired(); });
    if (references_.contains(name)) throw Busy(fmt::format("disk {} is being mounted as a volume", name));
  }
  recover();
  const std::optional<attach::Record> record = records_.find(name);
  if (!record) {
    manager_.disk(name);
    for (const auto& transport : transports_) transport->cut_off(name);  // it may have been released by hand
    return;
  }
  try {
    release(name, *record);
  } catch (const Error&) {
    if (!record->device.exists()) settle_after(name, *record);
    throw;
  }
  log::info("disk {} is detached from {}", name, record->device.path().native());
  settle_after(name, *record);
}

void Attachments::release(const std::string& name, const attach::Record& record) {
  if (disk_of(name, record)) return record.device.flush_and_release(interruption_.get_token());
  record.device.check_free();
  transport_of(record.device).cut_off(name);
  record.device.abandon();
  throw Error(
      fmt::format("{} is released, but its last writes may be lost: this pool does not have its disk; "
                  "serve the pool that has, and check the disk's data there, as with fsck",
                  record.device.path().native()));
}

void Attachments::settle_after(const std::string& name, const attach::Record& released) {
  transport_of(released.device).cut_off(name);
  {
    const std::scoped_lock lock(records_mutex_);
    records_.prune();
  }
  // The front end is waited for, so that the disk can be used or removed at once.
  admissions_.review(released.disk);
  fuse_.settle();
  eventually([&] { return !admissions_.device_holds(released.disk); });
  manager_.call([this] { manager_.release_held_disks(); });
}

void Attachments::fence(const std::string& name) {
  const ServedDisk disk = manager_.disk(name);
  recover();
  const std::optional<attach::Device> device = device_of(disk);
  if (device) transport_of(*device).cut_off(name);
  engine_.fence(disk.uuid);
  if (device) {
    for (const attach::Mount& bind : attach::binds_of(device->path())) {  // the next disk may get its number
      volume::HostFileSystems(interruption_.get_token()).unmount(bind.target);
    }
    device->disconnect();
    eventually([&] { return !device->exists(); });
  }
  log::warn("disk {} is released: whoever could write to it is cut off", name);
}

std::optional<fs::path> Attachments::device_path(const std::string& name) const {
  const std::optional<ServedDisk> disk = manager_.find(name);
  const std::optional<attach::Device> device = disk ? device_of(*disk) : std::nullopt;
  return device ? std::optional(device->path()) : std::nullopt;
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

bool Attachments::stop(std::chrono::milliseconds timeout) {
  interruption_.request_stop();
  if (strands_.stop(timeout)) return true;
  log::warn("work on a device is still under way; stopping without it");
  return false;
}

void Attachments::disk_served(const ServedDisk& disk) {
  const std::optional<attach::Device> device = device_of(disk);
  if (!starting_ && device && device->size() < disk.settings.size) grow(disk);
}

void Attachments::grow(const ServedDisk& disk) {
  if (!device_of(disk)) return;
  post(disk.settings.name, [this, disk, deferred_reply = manager_.deferred_reply()] {
    try {
      grow_now(disk);
    } catch (const Error& error) {
      if (deferred_reply) deferred_reply->answer(admin::error_response(error));
      throw;
    }
  });
}

void Attachments::grow_now(const ServedDisk& disk) try {
  const std::optional<attach::Device> device = device_of(disk);
  if (!device) return;
  fuse_.settle();
  transport_of(*device).grow(disk, *device);
  volume::grow_file_system(device->path(), interruption_.get_token());
} catch (const Error& error) {
  throw Error(
      fmt::format("disk {0} has grown, but its file system has not: {1}; for ext4 the daemon needs "
                  "CAP_SYS_RESOURCE; if the file system has errors, unmount it and run fsck; then run "
                  "`fairdisk disk resize {0} --size {2}` while it is mounted",
                  disk.settings.name, error.what(), config::format_size(disk.settings.size)));
}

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

}  // namespace fairdisk::daemon
