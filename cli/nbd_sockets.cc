#include "cli/nbd_sockets.h"

#include <sys/stat.h>

#include "core/base/log.h"
#include "core/config/host_check.h"

namespace fairdisk::cli {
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

}  // namespace

NbdSockets::NbdSockets(admin::Loop& loop, const config::Config& config, engine::Engine& engine,
                       Admissions& admissions)
    : loop_(loop), run_dir_(config.run_dir), reconnect_(config.client_patience()) {
  if (config.nbd.server != config::NbdServer::direct) return;
  direct_.emplace(loop.context(), engine,
                  [&admissions](const Uuid& disk, int client) { return admissions.admit(disk, client); });
}

void NbdSockets::check_settings(const config::DiskSettings& disk) {
  config::check_on_host(disk);
  if (disk.access.tcp) launcher().check_available(*disk.access.tcp);
}

void NbdSockets::disk_served(const ServedDisk& disk) {
  const std::string& name = disk.settings.name;
  const config::Access& access = disk.settings.access;
  nbd::Export wanted{.name = name,
                     .uuid = disk.uuid,
                     .socket = run_dir_.disk_socket(name),
                     .permissions = access.permissions()};
  if (access.tcp) wanted.tcp = {*access.tcp, access.tls_psk, access.tls_certificates, access.insecure_tcp};
  if (!is_private(wanted.permissions)) {
    let_others_through(run_dir_.path());
    let_others_through(run_dir_.disks());
    warn_if_out_of_reach(name, wanted.permissions, run_dir_.path());
  }
  if (const fs::path alias = run_dir_.short_disk_socket(name, disk.uuid); alias != wanted.socket) {
    fs::remove(alias);
    fs::create_symlink(wanted.socket->filename(), alias);
  }
  if (direct_) {
    direct_->serve({name, disk.uuid, disk.settings.size, *wanted.socket, wanted.permissions});
    wanted.socket.reset();
  }
  if (wanted.socket || wanted.tcp || launcher_) launcher().serve(wanted);
}

void NbdSockets::disk_gone(const ServedDisk& disk) {
  if (direct_) direct_->remove(disk.settings.name);
  if (launcher_) launcher_->remove(disk.settings.name);
  const fs::path alias = run_dir_.short_disk_socket(disk.settings.name, disk.uuid);
  if (fs::is_symlink(alias)) fs::remove(alias);
}

nbd::Launcher& NbdSockets::launcher() {
  if (!launcher_)
    launcher_.emplace(loop_.context(), nbd::Programs::find(plugin_), run_dir_.engine_socket(), reconnect_);
  return *launcher_;
}

}  // namespace fairdisk::cli
