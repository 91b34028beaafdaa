#include "docker/mounts.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include "core/base/error.h"
#include "core/base/log.h"
#include "docker/formats.h"
#include "docker/notes.h"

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

[[noreturn]] void refuse_to_format(const Disk& disk, std::string_view reason) {
  throw Error(fmt::format(
      "{}, so it is not formatted; `fairdisk attach {}` gives a device on which to run fsck or mkfs", reason,
      disk.name));
}

}  // namespace

Mounts::Mounts(Disks& disks, FileSystems& file_systems, const fs::path& directory)
    : disks_(disks), file_systems_(file_systems), directory_(make_private_directory(directory)) {}

fs::path Mounts::hold(const Disk& disk, const std::string& id, const Caller& caller) {
  try {
    if (!is_mounted(disk.name)) set_up(disk);
    // Podman gives up after 5 s, and Docker after two minutes. Nobody would ever unmount this.
    if (caller.gone() || caller.hung_up())
      throw Error(fmt::format("{} did not wait for the mount", caller.program));
    Holders holders = Holders::load(record(disk.name));
    holders.add(id, caller);
    holders.save(record(disk.name));
  } catch (const std::exception&) {
    try {
      release(disk.name);
    } catch (const std::exception& error) {
      log::warn("volume {}: {}", disk.name, error.what());
    }
    throw;
  }
  return target(disk.name) / kDataDirectory;
}

void Mounts::let_go(const std::string& name, const std::string& id) {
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
    file_systems_.unmount(target(name));
  }
  try {
    disks_.detach(name);
  } catch (const Error&) {
    if (!disks_.attached(name)) forget(name);  // only its flush failed, and the next device may not be ours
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
    if (mount_points.contains(target(name))) mounted[name] = target(name) / kDataDirectory;
  }
  return mounted;
}

bool Mounts::is_mounted(const std::string& name) const {
  return file_systems_.mount_points().contains(target(name));
}

void Mounts::set_up(const Disk& disk) {
  if (!fs::exists(directory_ / disk.name) && disks_.attached(disk.name)) {
    throw Error(fmt::format("it is attached for some other use; `fairdisk detach {}` ends that", disk.name));
  }
  fs::create_directory(directory_ / disk.name);
  fs::remove(record(disk.name));
  const Disks::Device device = disks_.attach(disk.name);
  const auto unlimited = disks_.lift_limits(disk.name);  // this work is ours, and not the tenant's
  const auto id = [&disk](const char* key) { return disk.notes.contains(key) ? disk.notes.at(key) : "0"; };
  const MountOptions options{provide_file_system(disk, *device), disk.read_only,
                             id(notes::kUid) + ':' + id(notes::kGid)};
  if (!disk.read_only) check(disk.name, *device, options);
  file_systems_.mount(*device, target(disk.name), options);
  if (!disk.read_only) fill(disk.name, *device);
}

void Mounts::check(const std::string& name, const fs::path& device, const MountOptions& options) {
  if (notes::get(disks_.find(name).value(), notes::kCheck) != notes::kDue) return;
  try {
    if (options.type == "xfs") {  // only the kernel replays its log
      file_systems_.mount(device, target(name), options);
      file_systems_.unmount(target(name));
    }
    file_systems_.check(device, options.type);
  } catch (const Error& error) {
    throw Error(fmt::format(
        "it may have lost writes, and has not passed its check; `fairdisk attach {}` gives a device on which "
        "to run fsck: {}",
        name, error.what()));
  }
  disks_.note(name, {{notes::kCheck, notes::kDone}});
  log::info("volume {} may have lost writes, and has passed its check", name);
}

// The disk may have grown, or have been given a smaller image. A volume that cannot follow is still of use.
void Mounts::fill(const std::string& name, const fs::path& device) try {
  file_systems_.grow(device);
} catch (const Error& error) {
  log::warn("volume {} may be smaller than its disk: {}", name, error.what());
}

// Returns the type.
std::string Mounts::provide_file_system(const Disk& disk, const fs::path& device) {
  using enum Contents::Kind;
  const auto [kind, detail] = file_systems_.probe(device);
  const std::string formatting = notes::get(disk, notes::kFormatting);

  if (kind == file_system) {
    if (!is_format(detail)) refuse_to_format(disk, "it holds a signature of " + detail);
    if (notes::get(disk, notes::kType) != detail || formatting != notes::kDone) {
      disks_.note(disk.name, {{notes::kType, detail}, {notes::kFormatting, notes::kDone}});
    }
    return detail;
  }
  if (formatting == notes::kDone) refuse_to_format(disk, "it had a file system, which may be damaged");
  const bool our_remains = kind == unfinished && formatting == notes::kBegun;
  if (kind != blank && !our_remains) refuse_to_format(disk, "it holds " + detail);
  if (disk.has_other_users && notes::get(disk, notes::kOrigin) != notes::kVolume) {
    refuse_to_format(disk, "it has an owner, an access_group or a TCP port, and may be meant for them");
  }
  if (disk.read_only) {
    throw Error(
        fmt::format("it is read_only, and has no file system; to have one made, run "
                    "`fairdisk set {} read_only=false` and mount it again",
                    disk.name));
  }
  return format(disk, device);
}

std::string Mounts::format(const Disk& disk, const fs::path& device) {
  std::string type = disk.fs.empty() ? notes::get(disk, notes::kType) : disk.fs;
  if (type.empty()) type = kDefaultFormat;
  disks_.note(disk.name, {{notes::kType, type}, {notes::kFormatting, notes::kBegun}});
  file_systems_.format(device, type);
  disks_.note(disk.name, {{notes::kFormatting, notes::kDone}});
  log::info("formatted volume {} with {}", disk.name, type);
  return type;
}

// Never recursively: if anything were still mounted here, that would delete a user's files.
void Mounts::forget(const std::string& name) {
  fs::remove(target(name));
  for (const fs::path& entry : fs::directory_iterator(directory_ / name)) fs::remove(entry);
  fs::remove(directory_ / name);
}

}  // namespace fairdisk::docker
