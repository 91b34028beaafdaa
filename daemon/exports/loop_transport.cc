// A loop device, on a FUSE file system of its own that the issue thread serves.

#include <fcntl.h>
#include <sys/stat.h>

#include <mutex>

#include "attach/keeper.h"
#include "attach/loop_device.h"
#include "core/base/log.h"
#include "daemon/exports/transport.h"
#include "fuse/device_mount.h"
#include "fuse/device_source.h"

namespace fairdisk::daemon {
namespace {

void dismiss_keeper(const std::filesystem::path& socket) try {
  if (const auto keeper = attach::Keeper::adopt(socket, {})) keeper->dismiss();
  ::unlink(socket.c_str());
} catch (const Error& error) {
  log::warn("{}: {}", socket.native(), error.what());
}

class LoopTransport final : public Transport {
 public:
  LoopTransport(const Manager& manager, engine::Engine& engine, Admissions& admissions)
      : engine_(engine),
        admissions_(admissions),
        run_dir_(manager.state()->config.run_dir),
        timeout_(manager.state()->config.device_timeout()) {}

  const attach::Driver& driver() const override { return attach::loop_device::driver(); }

  // An older kernel cannot send the next engine what the last one had taken.
  std::optional<std::string> prepare() override { return attach::kernel_older_than("6.9"); }

  attach::Device create(const ServedDisk& disk, const std::string& tag,
                        const std::stop_token& stop) override {
    const std::string& name = disk.settings.name;
    const std::filesystem::path file = attach::loop_device::file_for(run_dir_.path(), {name, tag});
    cut_off(name);  // what a device that was released by hand has left
    ::mkdir(run_dir_.keepers().c_str(), S_IRWXU);
    fuse::DeviceMount mount = fuse::DeviceMount::create();
    try {
      serve(
          name, disk.uuid, disk.settings.size, static_cast<std::size_t>(std::ranges::distance(file)),
          std::make_unique<attach::Keeper>(run_dir_.keepers() / name, std::move(mount.connection), timeout_));
      attach::Device device =
          attach::loop_device::create(mount.root.get(), file, disk.settings.access.read_only, stop);
      admissions_.watch(disk.uuid, [device] { return device.exists(); });
      return device;
    } catch (const Error&) {
      cut_off(name);
      throw;
    }
  }

  // The keeper of a device whose disk this pool lacks goes on waiting for the right one.
  void adopt(const std::map<std::string, attach::Record>& devices) override {
    for (const auto& [name, record] : devices) {
      try {
        take_over(name, record);
      } catch (const Error& error) {
        log::error("disk {}: {}; its IO waits for the next start", name, error.what());
      }
    }
    dismiss_idle_keepers(run_dir_);
  }

  void grow(const ServedDisk& disk, const attach::Device& device) override {
    std::unique_lock lock(mutex_);
    const auto found = served_.find(disk.settings.name);
    if (found == served_.end()) throw Error("its device is dead");
    if (found->second.file->size < disk.settings.size) {
      found->second.file->size = disk.settings.size;
      fuse::announce_size(found->second.keeper->connection(), disk.settings.size);
    }
    lock.unlock();
    device.grow(disk.settings.size);
  }

  // The kernel fails a connection's requests once nobody has it open.
  void cut_off(const std::string& disk) override {
    std::unique_lock lock(mutex_);
    const auto entry = served_.extract(disk);
    lock.unlock();
    entry ? entry.mapped().keeper->dismiss() : dismiss_keeper(run_dir_.keepers() / disk);
  }

 private:
  struct Served {
    std::unique_ptr<attach::Keeper> keeper;
    std::shared_ptr<fuse::DeviceFile> file;
  };

  void take_over(const std::string& name, const attach::Record& record) {
    auto keeper = attach::Keeper::adopt(run_dir_.keepers() / name, timeout_);
    if (!keeper || !admissions_.device_holds(record.disk)) {
      if (keeper) keeper->dismiss();
      engine_.unclaim(record.disk);
      return;
    }
    admissions_.watch(record.disk, [device = record.device] { return device.exists(); });
    fuse::resend_requests(keeper->connection());
    serve(name, record.disk, record.device.size(), 0, std::move(keeper));
  }

  void serve(const std::string& name, const Uuid& disk, std::uint64_t size, std::size_t depth,
             std::unique_ptr<attach::Keeper> keeper) {
    Fd connection(::fcntl(keeper->connection(), F_DUPFD_CLOEXEC, 0));
    const auto file = std::make_shared<fuse::DeviceFile>();
    file->depth = depth;
    file->size = size;
    {
      const std::scoped_lock lock(mutex_);
      served_[name] = {std::move(keeper), file};
    }
    if (!connection) throw SystemError("cannot copy a descriptor");
    engine_.attach(disk, admissions_.admit_device(disk), [&](store::Ring& ring) {
      return std::make_unique<fuse::DeviceSource>(ring, std::move(connection), file);
    });
  }

  engine::Engine& engine_;
  Admissions& admissions_;
  const config::RunDir run_dir_;
  const std::chrono::milliseconds timeout_;
  std::mutex mutex_;
  std::map<std::string, Served> served_;
};

}  // namespace

std::unique_ptr<Transport> loop_transport(const Manager& manager, engine::Engine& engine,
                                          Admissions& admissions) {
  return std::make_unique<LoopTransport>(manager, engine, admissions);
}

void dismiss_idle_keepers(const config::RunDir& run_dir) {
  const attach::Records records(run_dir.attached());
  std::error_code no_directory;
  for (const std::filesystem::path& socket :
       std::filesystem::directory_iterator(run_dir.keepers(), no_directory)) {
    if (!records.find(socket.filename())) dismiss_keeper(socket);
  }
}

}  // namespace fairdisk::daemon
