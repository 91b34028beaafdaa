#include "attach/device.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/utsname.h>

#include <array>
#include <cstring>
#include <optional>
#include <set>

#include "attach/loop_device.h"
#include "attach/nbd_device.h"
#include "attach/sysfs.h"
#include "attach/ublk_device.h"
#include "attach/users.h"
#include "core/base/error.h"
#include "core/base/eventually.h"
#include "core/base/log.h"
#include "core/base/tool.h"

namespace fairdisk::attach {
namespace {

namespace fs = std::filesystem;

// Returns whether it has a mount in `except`.
bool refuse_if_mounted(const fs::path& device, const fs::path& except = {}) {
  const std::vector<Mount> mounts = mounts_of(device);
  for (const Mount& mount : mounts) {
    if (except.empty() || !mount.target.native().starts_with((except / "").native())) {
      throw Busy(
          fmt::format("{} is mounted at {}; unmount it first", device.native(), mount.target.native()));
    }
  }
  return !mounts.empty();
}

// The last would take any loop device for its own.
std::array<const Driver*, 4> drivers() {
  return {&ublk_device::driver(), &nbd_device::driver(), &loop_device::driver(), &loop_device::file_driver()};
}

}  // namespace

std::optional<Device> Device::find(const fs::path& path, const std::string& identity) {
  for (const Driver* driver : drivers()) {
    if (const Device device(*driver, path); device.identity() == identity) return device;
  }
  return std::nullopt;
}

bool Device::exists() const { return driver_->identity(path_) == identity_; }

bool Device::read_only() const { return attribute(path_, "ro") == "1"; }

std::uint64_t Device::size() const { return size_of(path_); }

void Device::grow(std::uint64_t size) const {
  if (size_of(path_) < size) driver_->resize(path_, size);
}

void Device::check_free(const fs::path& own_mounts) const {
  if (!refuse_if_mounted(path_, own_mounts.empty() ? own_mounts : fs::weakly_canonical(own_mounts))) seize();
}

// Nothing can mount the device while the result is open.
Fd Device::seize() const {
  Fd held;
  std::optional<std::string> use;
  const bool free = eventually([&] {
    if (!held) held = open_exclusively(path_);
    use = held ? opener_of(path_)
               : "held by swap, a device mapper, or a mount of a partition or in a container";
    return !use;
  });
  if (!free) throw Busy(fmt::format("{} is {}; end that first", path_.native(), use.value_or("in use")));
  return held;
}

void Device::flush_and_release(const std::stop_token& stop) const {
  const fs::path sync = find_tool("sync", "coreutils");
  refuse_if_mounted(path_);
  Fd held = seize();
  const int writable = 0;  // or the flag of a read-only publication would pass to the number's next device
  ::ioctl(held.get(), BLKROSET, &writable);
  std::optional<std::string> failure;
  try {
    if (!read_only()) run_tool(sync, {path_}, stop);
  } catch (const Error& error) {
    if (stop.stop_requested()) throw;
    failure = error.what();  // it would fail again, and the device could never be released
  }
  disconnect();
  held.reset();
  await_end(stop);
  if (failure) {
    throw Error(
        fmt::format("{} is released, but its last writes may be lost: {}; see the daemon's log, and "
                    "check the disk's data, as with fsck, before you use it",
                    path_.native(), *failure));
  }
}

void Device::abandon() const {
  refuse_if_mounted(path_);
  Fd held = seize();
  disconnect();
  held.reset();
  await_end();
}

void Device::release() const {
  disconnect();
  await_end();
}

void Device::disconnect() const { driver_->release(path_); }

// Linux puts the release off while anybody has the device open, as udev does after each change.
void Device::await_end(const std::stop_token& stop) const {
  constexpr std::chrono::seconds kTimeout{30};
  eventually([&] { return !exists() || stop.stop_requested(); }, kTimeout);
  if (exists()) {
    throw Error(fmt::format("{} is {}, and goes only once that has ended", path_.native(),
                            opener_of(path_).value_or("still open")));
  }
  // A loop device loses its attributes a moment before its size. It may also have found its next user by now.
  eventually([this] { return size() == 0 || driver_->has_backend(path_); });
}

std::vector<TaggedDevice> tagged_devices(const std::optional<fs::path>& files) {
  std::set<fs::path> directories;
  for (const Mount& mount : own_mounts()) {
    if (mount.type == "fuse.fairdisk" && mount.target == files.value_or(mount.target))
      directories.insert(mount.target);
  }
  std::vector<TaggedDevice> found;
  for (const fs::path& entry : fs::directory_iterator("/sys/block")) {
    const fs::path path = "/dev" / entry.filename();
    for (const Driver* driver : drivers()) {
      if (const auto tag = driver->tag(path, directories)) found.push_back({{*driver, path}, *tag});
    }
  }
  return found;
}

// Linux 5.15 brought diskseq, and nbd's backend a little earlier.
void check_kernel() {
  if (const auto lack = kernel_older_than("5.15")) throw Error(*lack);
}

std::optional<std::string> kernel_older_than(const char* release) {
  utsname system{};
  ::uname(&system);
  if (::strverscmp(system.release, release) >= 0) return std::nullopt;
  return fmt::format("this is Linux {}, and fairdisk needs {} or newer", system.release, release);
}

}  // namespace fairdisk::attach
