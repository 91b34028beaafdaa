#include "daemon/exports/front_ends.h"

#include <sys/stat.h>

#include <algorithm>
#include <optional>

#include "core/base/log.h"
#include "core/config/host_check.h"
#include "daemon/exports/channel_listener.h"
#include "nbd/direct/server.h"
#include "nbd/launcher.h"

namespace fairdisk::daemon {
namespace {

namespace fs = std::filesystem;

// Through, but no list of names. Everything in the run directory has a private mode of its own.
void let_others_through(const fs::path& directory) {
  constexpr fs::perms kSearch = fs::perms::group_exec | fs::perms::others_exec;
  if ((fs::status(directory).permissions() & kSearch) == kSearch) return;
  fs::permissions(directory, kSearch, fs::perm_options::add);
  log::info("other users may now pass through {}, to reach their disks", directory.native());
}

// The directories above the run directory are not ours to change.
void warn_if_out_of_reach(const std::string& disk, const Permissions& permissions, const fs::path& run_dir) {
  for (fs::path above = run_dir; above.has_relative_path();) {
    above = above.parent_path();
    struct stat status{};
    if (::stat(above.c_str(), &status) != 0 || (status.st_mode & (S_IXGRP | S_IXOTH)) != 0) continue;
    if (status.st_uid == permissions.uid && status.st_uid != ::geteuid()) continue;
    return log::warn("disk {}: other users cannot reach its socket, as {} is private; choose another run_dir",
                     disk, above.native());
  }
}

bool is_private(const Permissions& permissions) {
  return permissions.uid == ::geteuid() && (permissions.mode & (S_IRWXG | S_IRWXO)) == 0;
}

// Makes way for a disk's socket, whichever server is to listen on it.
class SocketPaths final : public DiskObserver {
 public:
  explicit SocketPaths(config::RunDir run_dir) : run_dir_(std::move(run_dir)) {}

  bool serves_snapshots() const override { return true; }
  void check_settings(const config::DiskSettings& disk) override { config::check_on_host(disk); }

  void disk_served(const ServedDisk& disk) override {
    const std::string& name = disk.settings.name;
    if (const Permissions permissions = disk.settings.access.permissions(); !is_private(permissions)) {
      let_others_through(run_dir_.path());
      let_others_through(run_dir_.disks());
      warn_if_out_of_reach(name, permissions, run_dir_.path());
    }
    const fs::path alias = run_dir_.short_disk_socket(name, disk.uuid);
    if (alias == run_dir_.disk_socket(name)) return;
    fs::remove(alias);
    fs::create_symlink(run_dir_.disk_socket(name).filename(), alias);
  }

  void disk_gone(const ServedDisk& disk) override {
    const fs::path alias = run_dir_.short_disk_socket(disk.settings.name, disk.uuid);
    if (fs::is_symlink(alias)) fs::remove(alias);
  }

 private:
  config::RunDir run_dir_;
};

// Has the TCP ports, and the sockets unless the direct server does.
class NbdkitFrontEnd final : public DiskObserver {
 public:
  NbdkitFrontEnd(admin::Loop& loop, const config::Config& config)
      : run_dir_(config.run_dir),
        has_sockets_(config.nbd.server == config::NbdServer::nbdkit),
        launcher_(loop.context(), run_dir_.engine_socket(), config.client_timeout()) {}

  bool runs_on_loop() const override { return true; }
  bool serves_snapshots() const override { return true; }

  void check_settings(const config::DiskSettings& disk) override {
    if (disk.access.tcp) launcher_.check_available(*disk.access.tcp);
  }

  void disk_served(const ServedDisk& disk) override {
    const config::Access& access = disk.settings.access;
    nbd::Export wanted{.name = disk.settings.name, .uuid = disk.uuid, .permissions = access.permissions()};
    if (has_sockets_) wanted.socket = run_dir_.disk_socket(wanted.name);
    if (access.tcp) wanted.tcp = {*access.tcp, access.tls_psk, access.tls_certificates, access.insecure_tcp};
    launcher_.serve(wanted);
  }

  void disk_gone(const ServedDisk& disk) override { launcher_.remove(disk.settings.name); }

 private:
  config::RunDir run_dir_;
  bool has_sockets_;
  nbd::Launcher launcher_;
};

class DirectFrontEnd final : public DiskObserver {
 public:
  DirectFrontEnd(admin::Loop& loop, config::RunDir run_dir, engine::Engine& engine, Admissions& admissions)
      : run_dir_(std::move(run_dir)),
        server_(loop.context(), engine,
                [&admissions](const Uuid& disk, int client) { return admissions.admit(disk, client); }) {}

  bool runs_on_loop() const override { return true; }
  bool serves_snapshots() const override { return true; }

  void disk_served(const ServedDisk& disk) override {
    const config::DiskSettings& settings = disk.settings;
    server_.serve({settings.name, disk.uuid, settings.size, run_dir_.disk_socket(settings.name),
                   settings.access.permissions()});
  }

  void disk_gone(const ServedDisk& disk) override { server_.remove(disk.settings.name); }

 private:
  config::RunDir run_dir_;
  nbd::direct::Server server_;
};

class FuseFrontEnd final : public DiskObserver {
 public:
  explicit FuseFrontEnd(fuse::Launcher& launcher) : launcher_(launcher) {}

  void disk_served(const ServedDisk& disk) override {
    launcher_.show({disk.settings.name, disk.uuid, disk.settings.size, disk.settings.access.permissions()});
  }
  void disk_gone(const ServedDisk& disk) override { launcher_.hide(disk.settings.name); }

  // A file that has just been closed is still a channel, and those the engine counts.
  void settle() override { launcher_.settle(); }

 private:
  fuse::Launcher& launcher_;
};

}  // namespace

void check_programs(const config::Config& config) {
  const auto has_port = [](const config::DiskSettings& disk) { return disk.access.tcp.has_value(); };
  if (config.nbd.server == config::NbdServer::nbdkit || std::ranges::any_of(config.disks, has_port)) {
    nbd::Programs().check();
  }
  if (config.fuse.mount) fuse::find_front_end().path();
}

FrontEnds::FrontEnds(admin::Loop& loop, Manager& manager, engine::Engine& engine, store::Pool& pool,
                     Admissions& admissions)
    : fuse_(manager.state()->config.run_dir, manager.state()->config.fuse.mount,
            manager.state()->config.client_timeout()) {
  const auto state = manager.state();
  const config::RunDir& run_dir = state->config.run_dir;
  const auto add = [&](std::unique_ptr<DiskObserver> part) {
    manager.observe(*all_.emplace_back(std::move(part)));
  };

  add(std::make_unique<ChannelListener>(loop, run_dir.engine_socket(), engine, pool, admissions));
  add(std::make_unique<SocketPaths>(run_dir));
  if (state->config.nbd.server == config::NbdServer::direct)
    add(std::make_unique<DirectFrontEnd>(loop, run_dir, engine, admissions));
  add(std::make_unique<NbdkitFrontEnd>(loop, state->config));
  add(std::make_unique<FuseFrontEnd>(fuse_));
  fuse_.start();
}

}  // namespace fairdisk::daemon
