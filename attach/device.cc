#include "attach/device.h"

#include <fmt/core.h>
#include <sys/utsname.h>

#include <cstring>
#include <optional>
#include <set>
#include <sstream>

#include "attach/loop_device.h"
#include "attach/patience.h"
#include "attach/sysfs.h"
#include "attach/users.h"
#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/tool.h"
#include "core/base/uuid.h"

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

}  // namespace

// The udev rule reads the disk's name from the label. The UUID tells this device from the disk's next.
Device Device::over_nbd(const NbdLink& link, std::uint64_t size, const std::string& disk,
                        const std::string& tag) {
  const std::string label = fmt::format("fairdisk:{}:{}:{}", disk, Uuid::random().text(), tag);
  return {nbd_device::create(link, size, label), label};
}

Device Device::over_file(const fs::path& file, bool read_only, const std::string& tag) {
  const fs::path path = loop_device::create(file, read_only, tag);
  return {path, loop_device::identity(path).value_or("")};
}

Device::Device(fs::path path, std::string identity)
    : path_(std::move(path)), identity_(std::move(identity)) {}

bool Device::is_nbd() const { return path_.filename().native().starts_with("nbd"); }

bool Device::exists() const {
  return (is_nbd() ? nbd_device::identity(path_) : loop_device::identity(path_)) == identity_;
}

bool Device::read_only() const { return attribute(path_, "ro") == "1"; }

std::uint64_t Device::size() const { return size_of(path_); }

void Device::offer(const NbdLink& link) const { nbd_device::offer(path_, identity_, link); }

bool Device::grow(std::uint64_t size) const {
  if (size_of(path_) >= size) return false;
  (is_nbd() ? nbd_device::resize : loop_device::resize)(path_, size);
  return true;
}

void Device::check_free(const fs::path& own_mounts) const {
  if (!refuse_if_mounted(path_, fs::weakly_canonical(own_mounts))) seize();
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

void Device::disconnect() const { (is_nbd() ? nbd_device::release : loop_device::release)(path_); }

// Linux puts the release off while anybody has the device open, as udev does after each change.
void Device::await_end(const std::stop_token& stop) const {
  constexpr std::chrono::seconds kPatience{30};
  eventually([&] { return !exists() || stop.stop_requested(); }, kPatience);
  if (exists()) {
    throw Error(fmt::format("{} is {}, and goes only once that has ended", path_.native(),
                            opener_of(path_).value_or("still open")));
  }
  // A loop device loses its attributes a moment before its size. It may also have found its next user by now.
  eventually([this] { return size() == 0 || attribute(path_, is_nbd() ? "pid" : "loop/dio"); });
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
    if (const auto label = nbd_device::identity(path); label && label->starts_with("fairdisk:")) {
      std::istringstream fields(*label);
      std::string skipped, disk, tag;
      std::getline(std::getline(std::getline(std::getline(fields, skipped, ':'), disk, ':'), skipped, ':'),
                   tag);
      found.push_back({{path, *label}, disk, tag});
    } else if (const fs::path file = attribute(path, "loop/backing_file").value_or("");
               directories.contains(file.parent_path())) {
      found.push_back(
          {{path, loop_device::identity(path).value_or("")}, file.filename(), loop_device::tag(path)});
    }
  }
  return found;
}

// Linux 5.15 brought diskseq, and nbd's backend a little earlier.
void check_kernel() {
  utsname system{};
  ::uname(&system);
  if (::strverscmp(system.release, "5.15") >= 0) return;
  throw Error(fmt::format("this is Linux {}, and fairdisk needs 5.15 or newer", system.release));
}

}  // namespace fairdisk::attach
