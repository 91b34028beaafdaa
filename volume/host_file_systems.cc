#include "volume/host_file_systems.h"

#include <algorithm>
#include <cctype>

#include "attach/mount_table.h"
#include "core/base/error.h"
#include "core/base/tool.h"
#include "volume/formats.h"
#include "volume/helper.h"
#include "volume/mounted.h"

namespace fairdisk::volume {
namespace {

namespace fs = std::filesystem;

// One process's directory in /proc for each mount namespace.
std::vector<fs::path> namespaces() {
  std::set<fs::path> seen;
  std::vector<fs::path> processes;
  for (const fs::path& process : fs::directory_iterator("/proc")) {
    if (std::isdigit(static_cast<unsigned char>(process.filename().native().front())) == 0) continue;
    std::error_code gone;
    const fs::path name = fs::read_symlink(process / "ns/mnt", gone);
    if (!gone && seen.insert(name).second) processes.push_back(process);
  }
  return processes;
}

}  // namespace

Contents HostFileSystems::probe(const Path& device) {
  const std::string answer = run_own_command({kHelperCommand, "probe", device}, stop_);
  return {static_cast<Contents::Kind>(answer.at(0) - '0'), answer.substr(1)};
}

void HostFileSystems::format(const Path& device, const std::string& type) {
  const Format& format = format_of(type);
  std::vector<std::string> arguments = format.arguments;
  arguments.push_back(device);
  run_tool(find_tool("mkfs." + type, format.package), arguments, stop_);
}

// Status 1 and 2 of e2fsck say that it has repaired something. xfs_repair could drop data, and so only looks.
void HostFileSystems::check(const Path& device, const std::string& type) {
  if (type == "xfs") {
    run_tool(find_tool("xfs_repair", "xfsprogs"), {"-n", device}, stop_);
  } else {
    run_tool(find_tool("e2fsck", "e2fsprogs"), {"-f", "-p", device}, stop_, 2);
  }
}

void HostFileSystems::mount(const Path& device, const Path& target, const MountOptions& options) {
  run_own_command({kHelperCommand, "mount", device, options.type, target, options.read_only ? "ro" : "rw",
                   options.owner, options.flags},
                  stop_);
}

void HostFileSystems::provide_data_directory(const Path& target, const std::string& owner) {
  run_own_command({kHelperCommand, "data", target, owner}, stop_);
}

void HostFileSystems::grow(const Path& device) { grow_file_system(device, stop_); }

void HostFileSystems::unmount(const Path& target) {
  run_own_command({kHelperCommand, "unmount", target}, stop_);
}

std::set<fs::path> HostFileSystems::mount_points() const {
  std::set<Path> targets;
  for (const attach::Mount& mount : attach::own_mounts()) targets.insert(mount.target);
  return targets;
}

std::optional<Fullness> HostFileSystems::fullness(const Path& target) const {
  const std::vector<attach::Mount> mounts = attach::own_mounts();
  const auto ours = std::ranges::find(mounts, target, &attach::Mount::target);
  return ours == mounts.end() ? std::nullopt : fullness_of(ours->source, {*ours});
}

// Other namespaces also have copies of our own mount, but those are of the file system's root.
bool HostFileSystems::in_container(const Path& target) const {
  const std::vector<attach::Mount> mounts = attach::own_mounts();
  const auto ours = std::ranges::find(mounts, target, &attach::Mount::target);
  if (ours == mounts.end()) return false;
  return std::ranges::any_of(namespaces(), [&](const fs::path& process) {
    return std::ranges::any_of(attach::read_mounts(process / "mountinfo"), [&](const attach::Mount& mount) {
      return mount.device == ours->device && mount.root != "/";
    });
  });
}

}  // namespace fairdisk::volume
