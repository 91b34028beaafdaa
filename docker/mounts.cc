#include "docker/mounts.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include "core/base/error.h"
#include "core/base/log.h"

namespace fairdisk::docker {
namespace {

namespace fs = std::filesystem;

constexpr mode_t kPrivate = 0700;  // every volume's files lie below

// The kernel lists mount points by their real paths.
fs::path make_private_directory(const fs::path& path) {
  if (::mkdir(path.c_str(), kPrivate) != 0 && errno != EEXIST) {
    throw SystemError(fmt::format("cannot create {}", path.native()));
  }
  return fs::canonical(path);
}

}  // namespace

Mounts::Mounts(volume::Backend& backend, volume::FileSystems& file_systems, const fs::path& directory)
    : backend_(backend), file_systems_(file_systems), directory_(make_private_directory(directory)) {}

fs::path Mounts::mount(const volume::Volume& disk, const std::string& id, const Caller& caller) {
  try {
    if (!is_mounted(disk.name())) set_up(disk);
    // Podman gives up after 5 s, and Docker after two minutes. Nobody would ever unmount this.
    if (caller.gone() || caller.hung_up())
      throw Error(fmt::format("{} did not wait for the mount", caller.program));
    Holders holders = Holders::load(record(disk.name()));
    holders.add(id, caller);
    holders.save(record(disk.name()));
  } catch (const std::exception&) {
    try {
      release(disk.name());
    } catch (const std::exception& error) {
      log::warn("volume {}: {}", disk.name(), error.what());
    }
    throw;
  }
  return target(disk.name()) / volume::kDataDirectory;
}

void Mounts::unmount(const std::string& name, const std::string& id) {
  if (is_mounted(name)) {
    Holders holders = Holders::load(record(name));
    holders.remove(id);
    holders.save(record(name));
  }
  release(name);
}

bool Mounts::release(const std::string& name) {
  if (!fs::exists(directory_ / name)) return true;
  if (is_mounted(name)) {
    if (Holders::load(record(name)).count() > 0 || file_systems_.in_container(target(name))) return false;
    const auto thawed = backend_.keep_thawed(name);
    file_systems_.unmount(target(name));
  }
  try {
    backend_.detach(name);
  } catch (const Error&) {
    if (!backend_.attached(name)) forget(name);  // only its flush failed, and the next device may not be ours
    throw;
  }
  forget(name);
  return true;
}

void Mounts::unmount_all() {
  const auto all = mounted();
  for (const auto& [name, data] : all) {
    if (file_systems_.in_container(target(name))) {
      throw Busy(fmt::format("volume {} is mounted in a container; stop that first", name));
    }
  }
  for (const auto& [name, data] : all) file_systems_.unmount(target(name));
}

std::vector<std::string> Mounts::names() const {
  std::vector<std::string> names;
  for (const fs::path& entry : fs::directory_iterator(directory_)) names.push_back(entry.filename());
  return names;
}

std::map<std::string, fs::path> Mounts::mounted() const {
  const std::set<fs::path> mount_points = file_systems_.mount_points();
  std::map<std::string, fs::path> mounted;
  for (const std::string& name : names()) {
    if (mount_points.contains(target(name))) mounted[name] = target(name) / volume::kDataDirectory;
  }
  return mounted;
}

bool Mounts::is_mounted(const std::string& name) const {
  return file_systems_.mount_points().contains(target(name));
}

void Mounts::set_up(const volume::Volume& disk) {
  if (!fs::exists(directory_ / disk.name()) && backend_.attached(disk.name())) {
    throw Error(
        fmt::format("it is attached for some other use; `fairdisk detach {}` ends that", disk.name()));
  }
  fs::create_directory(directory_ / disk.name());
  fs::remove(record(disk.name()));
  mounter_.mount(disk, target(disk.name()));
}

// Never recursively: if anything were still mounted here, that would delete a user's files.
void Mounts::forget(const std::string& name) {
  fs::remove(target(name));
  for (const fs::path& entry : fs::directory_iterator(directory_ / name)) fs::remove(entry);
  fs::remove(directory_ / name);
}

}  // namespace fairdisk::docker
