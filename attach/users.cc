#include "attach/users.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "attach/sysfs.h"
#include "core/base/error.h"

namespace fairdisk::attach {
namespace {

namespace fs = std::filesystem;

// Processes and their descriptors come and go while we look.
std::vector<fs::path> entries_of(const fs::path& directory) {
  std::vector<fs::path> entries;
  std::error_code error;
  for (fs::directory_iterator entry(directory, error), end; !error && entry != end; entry.increment(error)) {
    entries.push_back(entry->path());
  }
  return entries;
}

// Goes by cached attributes: a file may lie on a server that does not answer.
bool is_device(const fs::path& file, dev_t number) {
  struct statx status{};
  return ::statx(AT_FDCWD, file.c_str(), AT_STATX_DONT_SYNC, STATX_TYPE, &status) == 0 &&
         S_ISBLK(status.stx_mode) && makedev(status.stx_rdev_major, status.stx_rdev_minor) == number;
}

std::optional<std::string> process_with(dev_t number) {
  for (const fs::path& process : entries_of("/proc")) {
    const std::string pid = process.filename();
    if (pid.find_first_not_of("0123456789") != std::string::npos || pid == std::to_string(::getpid()))
      continue;
    for (const fs::path& descriptor : entries_of(process / "fd")) {
      if (is_device(descriptor, number)) {
        return fmt::format("open in process {} ({})", pid, first_line(process / "comm").value_or("gone"));
      }
    }
  }
  return std::nullopt;
}

template <typename Matches>
std::optional<fs::path> claimed_device(const Matches& matches) {
  for (const fs::path& entry : entries_of("/sys/block")) {
    const fs::path device = "/dev" / entry.filename();
    if (matches(device) && !open_exclusively(device)) return device;
  }
  return std::nullopt;
}

}  // namespace

std::optional<fs::path> claimed_nbd_device_of(pid_t client) {
  return claimed_device(
      [client](const fs::path& device) { return attribute(device, "pid") == std::to_string(client); });
}

std::optional<fs::path> claimed_loop_device_on(const fs::path& file) {
  return claimed_device(
      [&file](const fs::path& device) { return attribute(device, "loop/backing_file") == file.native(); });
}

dev_t number_of(const fs::path& device) {
  struct stat status{};
  if (::stat(device.c_str(), &status) != 0) throw SystemError("cannot find " + device.native());
  return status.st_rdev;
}

std::vector<Mount> mounts_of(const fs::path& device) {
  const dev_t number = number_of(device);
  std::vector<Mount> mounts = own_mounts();
  std::erase_if(mounts, [number](const Mount& mount) { return mount.device != number; });
  return mounts;
}

std::vector<Mount> binds_of(const fs::path& device) {
  const dev_t number = number_of(device);
  std::vector<Mount> mounts = own_mounts();
  std::erase_if(mounts, [&](const Mount& mount) {
    return mount.root.filename() != device.filename() || mount.target == device ||
           !is_device(mount.target, number);
  });
  return mounts;
}

Fd open_exclusively(const fs::path& device) {
  Fd held(::open(device.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC));
  if (!held && errno != EBUSY) throw SystemError("cannot open " + device.native());
  return held;
}

std::optional<std::string> opener_of(const fs::path& device) {
  if (const auto binds = binds_of(device); !binds.empty()) return "bound at " + binds.front().target.native();
  for (const fs::path& other : entries_of("/sys/block")) {
    if (attribute(other, "loop/backing_file") == device.native()) {
      return "the backing file of /dev/" + other.filename().native();
    }
  }
  return process_with(number_of(device));
}

}  // namespace fairdisk::attach
