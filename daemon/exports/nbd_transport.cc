// An nbd device, on a connection to its disk's socket. When that dies, it gets another.

#include <algorithm>
#include <mutex>

#include "attach/nbd_device.h"
#include "attach/reconnector.h"
#include "daemon/exports/transport.h"
#include "nbd/endless_export.h"

namespace fairdisk::daemon {
namespace {

// The longest pause after a dead link. But the kernel also logs a line for each request that has waited so
// long, as under a tight limit. An nbdkit dies only by accident, and the direct server with every engine.
constexpr std::chrono::seconds kResendWithNbdkit{5};
constexpr std::chrono::seconds kResendWithDirect{2};

class NbdTransport final : public Transport {
 public:
  NbdTransport(const Manager& manager, Admissions& admissions) : manager_(manager), admissions_(admissions) {}

  const attach::Driver& driver() const override { return attach::nbd_device::driver(); }
  engine::DeviceKind kind() const override { return engine::DeviceKind::nbd; }
  std::optional<std::string> prepare() override { return attach::nbd_device::load_driver(); }

  attach::Device create(const ServedDisk& disk, const std::string& tag,
                        const std::stop_token& stop) override {
    const attach::NbdLink link = connect(disk.settings.name, stop);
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
  void reconnect(const std::string& disk, const std::stop_token& stop) override {
    std::unique_lock lock(mutex_);
    const attach::Record record = devices_.at(disk);
    lock.unlock();
    if (!record.device.exists() || !admissions_.device_holds(record.disk)) return;

    const attach::NbdLink link = connect(disk, stop);
    // Writes that wait can still succeed. Refused ones would cost the file system its journal.
    if (link.connection.read_only() && !record.device.read_only())
      throw Error("the disk takes no writes; make it writable, or detach it");
    attach::nbd_device::offer(record.device, link);
  }

 private:
  // Admissions knows this connection for the daemon's own, and so for the device's.
  attach::NbdLink connect(const std::string& disk, const std::stop_token& stop) const {
    const auto state = manager_.state();
    const config::Config& config = state->config;
    return {.connection = attach::nbd_handshake(config.run_dir.disk_socket(disk), nbd::kEndlessExport, stop),
            .timeout = std::max(std::chrono::ceil<std::chrono::seconds>(config.device_timeout()),
                                std::chrono::seconds(1)),
            .resend = config.nbd.server == config::NbdServer::direct ? kResendWithDirect : kResendWithNbdkit};
  }

  // The claim on the lease ends with the device, whoever releases that.
  void watch(const std::string& disk, const attach::Record& record) {
    devices_.insert_or_assign(disk, record);
    admissions_.watch(record.disk, [device = record.device] { return device.exists(); });
  }

  void start_reconnector() {
    if (reconnector_) return;
    reconnector_.emplace(
        [this] { return live_devices(); },
        [this](const std::string& disk, const std::stop_token& stop) { reconnect(disk, stop); });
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
  Admissions& admissions_;
  std::mutex mutex_;  // held from the making of a device to its entry, so that no lost link goes unclaimed
  std::map<std::string, attach::Record> devices_;
  std::optional<attach::Reconnector> reconnector_;  // from the first device on
};

}  // namespace

std::unique_ptr<Transport> nbd_transport(const Manager& manager, Admissions& admissions) {
  return std::make_unique<NbdTransport>(manager, admissions);
}

}  // namespace fairdisk::daemon
