// A loop device, on its disk's file in the FUSE mount. It is the slowest, and dies if the front end does.

#include <fmt/core.h>

#include "attach/loop_device.h"
#include "daemon/exports/transport.h"

namespace fairdisk::daemon {
namespace {

class LoopFileTransport final : public Transport {
 public:
  LoopFileTransport(const Manager& manager, engine::Engine& engine, fuse::Launcher& fuse)
      : manager_(manager), engine_(engine), fuse_(fuse) {}

  const attach::Driver& driver() const override { return attach::loop_device::file_driver(); }
  engine::DeviceKind kind() const override { return engine::DeviceKind::on_file; }

  std::optional<std::string> prepare() override {
    fuse_.mount();
    return std::nullopt;
  }

  attach::Device create(const ServedDisk& disk, const std::string& tag,
                        const std::stop_token& /*stop*/) override {
    const config::Access& access = disk.settings.access;
    const auto state = manager_.state();
    fuse_.set_reconnect(state->config.device_timeout());
    const std::shared_ptr<void> restore(nullptr,
                                        [&](void*) { fuse_.set_reconnect(state->config.client_timeout()); });

    attach::Device device =
        attach::loop_device::create_on_file(fuse_.mount() / disk.settings.name, access.read_only, tag);
    try {
      if (engine_.unclaim(disk.uuid) <= 1 || access.read_only || access.shared == config::Sharing::write)
        return device;
      throw Busy(fmt::format("the file of disk {} has just been opened by another client; close that first",
                             disk.settings.name));
    } catch (const Error&) {
      device.release();
      throw;
    }
  }

 private:
  const Manager& manager_;
  engine::Engine& engine_;
  fuse::Launcher& fuse_;
};

}  // namespace

std::unique_ptr<Transport> loop_file_transport(const Manager& manager, engine::Engine& engine,
                                               fuse::Launcher& fuse) {
  return std::make_unique<LoopFileTransport>(manager, engine, fuse);
}

}  // namespace fairdisk::daemon
