#include "fuse/mount_point.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/magic.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/process.h"

namespace fairdisk::fuse {
namespace {

namespace fs = std::filesystem;

// A lazy unmount waits for nothing, so this is only reached if fusermount3 hangs.
constexpr std::chrono::seconds kUnmountWait{10};

// statfs always asks the server, where stat may answer from a cache.
bool is_stale(const fs::path& directory) {
  struct statfs status{};
  return ::statfs(directory.c_str(), &status) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

bool is_fuse_mount(const fs::path& directory) {
  struct statfs system{};
  struct statx status{};
  return ::statfs(directory.c_str(), &system) == 0 && system.f_type == FUSE_SUPER_MAGIC &&
         ::statx(AT_FDCWD, directory.c_str(), 0, 0, &status) == 0 &&
         (status.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0;
}

// Lazily, since the dead server's clients may still hold its files.
bool unmount(const fs::path& directory) {
  if (::umount2(directory.c_str(), MNT_DETACH) == 0) return true;
  const std::optional<fs::path> helper = find_program("fusermount3");
  if (!helper) return false;
  const std::optional<ExitStatus> status =
      Process(*helper, {"-u", "-z", "--", directory.native()}).wait(kUnmountWait);
  return status && status->ok();
}

}  // namespace

void clear_stale_mount(const fs::path& directory) {
  while (is_stale(directory)) {
    if (!unmount(directory)) {
      throw Error(fmt::format("cannot clear the stale mount at {}; unmount it as root", directory.native()));
    }
    log::info("cleared a stale mount at {}", directory.native());
  }
}

void prepare_mount_point(const fs::path& directory) {
  clear_stale_mount(directory);
  std::error_code error;
  fs::create_directories(directory, error);
  const bool empty = !error && fs::is_empty(directory, error);
  if (error) throw SystemError(fmt::format("cannot mount on {}", directory.native()), error.value());
  if (is_fuse_mount(directory) || !empty) {
    throw Error(
        fmt::format("cannot mount on {}: {}; choose another fuse.mount", directory.native(),
                    is_fuse_mount(directory) ? "something else is mounted there" : "it is not empty"));
  }
}

}  // namespace fairdisk::fuse
