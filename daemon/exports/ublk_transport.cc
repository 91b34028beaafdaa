// A ublk device, whose queue the issue thread serves.

#include <mutex>
#include <thread>

#include "attach/ublk_device.h"
#include "core/base/log.h"
#include "daemon/exports/transport.h"
#include "ublk/queue_source.h"

namespace fairdisk::daemon {
namespace {

constexpr std::chrono::milliseconds kRecoveryPause{20};

class UblkTransport final : public Transport {
 public:
  UblkTransport(const Manager& manager, engine::Engine& engine, Admissions& admissions)
      : manager_(manager), engine_(engine), admissions_(admissions) {}

  ~UblkTransport() override { leaving_ = true; }

  const attach::Driver& driver() const override { return attach::ublk_device::driver(); }

  // Its requests wait for an engine without limit.
  bool keeps_all_promises() const override {
    return !attach::ublk_device::cannot_grow() && !manager_.state()->config.reconnect;
  }

  std::optional<std::string> prepare() override { return attach::ublk_device::load_driver(); }

  attach::Device create(const ServedDisk& disk, const std::string& tag,
                        const std::stop_token& /*stop*/) override {
    const config::DiskSettings& settings = disk.settings;
    attach::Device device = attach::ublk_device::create(
        {settings.size, settings.access.read_only, ublk::kQueueDepth, ublk::kLargestRequest},
        {settings.name, tag}, server_for(settings.name, disk.uuid));
    admissions_.watch(disk.uuid, [device] { return device.exists(); });
    return device;
  }

  // In the background, so that no device holds up the start.
  void adopt(const std::map<std::string, attach::Record>& devices) override {
    try {
      attach::ublk_device::remove_unfinished(
          attach::Records(manager_.state()->config.run_dir.attached()).owner());
    } catch (const Error& error) {
      log::warn("{}", error.what());
    }
    for (const auto& [name, record] : devices) {
      admissions_.watch(record.disk, [device = record.device] { return device.exists(); });
      recoveries_.post(name, [this, device = record.device, serve = server_for(name, record.disk)] {
        while (!leaving_ && device.exists() && !attach::ublk_device::try_to_recover(device, serve))
          std::this_thread::sleep_for(kRecoveryPause);
      });
    }
  }

  void reconnect(const std::string& disk) override {
    recoveries_.call(disk, [] {});
  }

  void cut_off(const std::string& disk) override {
    const std::scoped_lock lock(mutex_);
    if (const auto entry = cut_off_.extract(disk)) *entry.mapped() = true;
  }

 private:
  attach::ublk_device::Serve server_for(const std::string& name, const Uuid& disk) {
    const std::scoped_lock lock(mutex_);
    const auto flag = cut_off_[name] = std::make_shared<std::atomic<bool>>();
    return [this, disk, flag](Fd control) {
      engine_.attach(disk, admissions_.admit_device(disk),
                     [&](store::Ring& ring) { return ublk::make_source(ring, std::move(control), flag); });
    };
  }

  const Manager& manager_;
  engine::Engine& engine_;
  Admissions& admissions_;
  std::mutex mutex_;
  std::map<std::string, std::shared_ptr<std::atomic<bool>>> cut_off_;
  std::atomic<bool> leaving_ = false;
  admin::Strands recoveries_;
};

}  // namespace

std::unique_ptr<Transport> ublk_transport(const Manager& manager, engine::Engine& engine,
                                          Admissions& admissions) {
  return std::make_unique<UblkTransport>(manager, engine, admissions);
}

}  // namespace fairdisk::daemon
