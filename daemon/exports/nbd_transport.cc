// An nbd device, on a connection of its own to the direct server. When that dies, it gets another.

#include <algorithm>
#include <mutex>

#include "attach/nbd_device.h"
#include "attach/reconnector.h"
#include "daemon/exports/transport.h"
#include "nbd/direct/kernel_link.h"

namespace fairdisk::daemon {
namespace {

class NbdTransport final : public Transport {
 public:
  NbdTransport(const Manager& manager, engine::Engine& engine, Admissions& admissions)
      : manager_(manager), engine_(engine), admissions_(admissions) {}

  const attach::Driver& driver() const override { return attach::nbd_device::driver(); }
  std::optional<std::string> prepare() override { return attach::nbd_device::load_driver(); }

  attach::Device create(const ServedDisk& disk, const std::string& tag,
                        const std::stop_token& /*stop*/) override {
    const attach::NbdLink link = connect(disk.settings.name, disk.uuid, disk.settings.access.read_only);
    const std::scoped_lock lock(mutex_);
    start_reconnector();
    attach::Device device = attach::nbd_device::create(link, disk.settings.size, {disk.settings.name, tag});
    watch(disk.settings.name, {disk.uuid, device});
    return device;
  }

  void adopt(const std::map<std::string, attach::Record>& devices) override {
    const std::scoped_lock lock(mutex_);
    for (const auto& [name, record] : devices) watch(name, record);
    if (!devices.empty()) start_reconnector();
  }

  // The name cannot pass to another disk meanwhile: none goes while it has a device, and the kernel checks
  // that this is still the device of the record.
  void reconnect(const std::string& disk) override {
    std::unique_lock lock(mutex_);
    const attach::Record record = devices_.at(disk);
    lock.unlock();
    if (!record.device.exists() || !admissions_.device_holds(record.disk)) return;

    attach::nbd_device::offer(record.device, connect(disk, record.disk, record.device.read_only()));
  }

 private:
  attach::NbdLink connect(const std::string& name, const Uuid& disk, bool read_only) const {
    const engine::Admission admission = admissions_.admit_device(disk);
    // Writes that wait can still succeed. Refused ones would cost the file system its journal.
    if (!read_only && admission.writing != channel::Writing::granted)
      throw Error("the disk takes no writes; make it writable, or detach it");
    auto [socket, flags] = nbd::direct::link_for_kernel(engine_, disk, name, admission);
    const auto timeout = std::chrono::ceil<std::chrono::seconds>(manager_.state()->config.device_timeout());
    return {std::move(socket), flags, std::max(timeout, std::chrono::seconds(1))};
  }

  // The claim on the lease ends with the device, whoever releases that.
  void watch(const std::string& disk, const attach::Record& record) {
    devices_.insert_or_assign(disk, record);
    admissions_.watch(record.disk, [device = record.device] { return device.exists(); });
  }

  void start_reconnector() {
    if (reconnector_) return;
    reconnector_.emplace([this] { return live_devices(); },
                         [this](const std::string& disk) { reconnect(disk); });
  }

  std::map<std::filesystem::path, std::string> live_devices() {
    const std::scoped_lock lock(mutex_);
    std::map<std::filesystem::path, std::string> live;
    for (const auto& [disk, record] : devices_) {
      if (record.device.exists()) live.emplace(record.device.path(), disk);
    }
    return live;
  }

  const Manager& manager_;
  engine::Engine& engine_;
  Admissions& admissions_;
  std::mutex mutex_;  // held from the making of a device to its entry, so that no lost link goes unclaimed
  std::map<std::string, attach::Record> devices_;
  std::optional<attach::Reconnector> reconnector_;  // from the first device on
};

}  // namespace

std::unique_ptr<Transport> nbd_transport(const Manager& manager, engine::Engine& engine,
                                         Admissions& admissions) {
  return std::make_unique<NbdTransport>(manager, engine, admissions);
}

}  // namespace fairdisk::daemon
