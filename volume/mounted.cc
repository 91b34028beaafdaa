#include "volume/mounted.h"

#include <sys/stat.h>
#include <sys/statvfs.h>

#include "attach/users.h"
#include "core/base/log.h"
#include "core/base/tool.h"

namespace fairdisk::volume {
namespace {

// If something else is mounted on top, the path leads to that.
bool is_reachable(const attach::Mount& mount, dev_t device) {
  struct stat status{};
  return ::stat(mount.target.c_str(), &status) == 0 && status.st_dev == device;
}

}  // namespace

std::optional<attach::Mount> writable_mount_of(const std::filesystem::path& device) {
  for (const attach::Mount& mount : attach::mounts_of(device)) {
    const bool known = mount.type == "ext4" || mount.type == "ext3" || mount.type == "xfs";
    if (known && mount.writable && is_reachable(mount, attach::number_of(device))) return mount;
  }
  return std::nullopt;
}

void grow_file_system(const std::filesystem::path& device, const std::stop_token& stop) {
  const std::optional<attach::Mount> mount = writable_mount_of(device);
  if (mount && mount->type == "xfs") {
    run_tool(find_tool("xfs_growfs", "xfsprogs"), {"-d", mount->target}, stop);
  } else if (mount) {
    run_tool(find_tool("resize2fs", "e2fsprogs"), {device}, stop);
  } else if (!attach::open_exclusively(device)) {
    log::warn(
        "{} has grown, but what is on it has not: that is no writable ext4 or XFS mount that we can see",
        device.native());
  }
}

std::optional<Fullness> fullness_of(const std::filesystem::path& device,
                                    const std::vector<attach::Mount>& mounts) {
  struct stat node{};
  if (::stat(device.c_str(), &node) != 0) return std::nullopt;
  for (const attach::Mount& mount : mounts) {
    struct statvfs space{};
    if (mount.device != node.st_rdev || (mount.type != "ext4" && mount.type != "xfs") ||
        !is_reachable(mount, node.st_rdev) || ::statvfs(mount.target.c_str(), &space) != 0) {
      continue;
    }
    return Fullness{(space.f_blocks - space.f_bfree) * space.f_frsize, space.f_bavail * space.f_frsize};
  }
  return std::nullopt;
}

}  // namespace fairdisk::volume
