#include "attach/loop_device.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "attach/helper.h"
#include "attach/sysfs.h"
#include "core/base/error.h"
#include "core/base/eventually.h"
#include "core/base/fd.h"
#include "core/base/text.h"
#include "core/base/tool.h"

namespace fairdisk::attach::loop_device {
namespace {

namespace fs = std::filesystem;

Fd open_file(const fs::path& path, int flags) {
  Fd file(::open(path.c_str(), flags | O_CLOEXEC));
  if (!file) throw SystemError("cannot open " + path.native());
  return file;
}

// Nothing if someone else took the free device before we could.
std::optional<fs::path> configure_free_device(const Fd& control, const loop_config& config) {
  const int index = ::ioctl(control.get(), LOOP_CTL_GET_FREE);
  if (index < 0) throw SystemError("cannot find a free loop device");
  const fs::path device = fmt::format("/dev/loop{}", index);
  if (::ioctl(open_file(device, O_RDWR).get(), LOOP_CONFIGURE, &config) == 0) return device;
  if (errno != EBUSY) throw SystemError("cannot set up " + device.native());
  return std::nullopt;
}

// The loop driver goes by the size that the kernel has cached, and this brings that up to date.
std::uint64_t fresh_size(const fs::path& file) {
  struct statx status{};
  if (::statx(AT_FDCWD, file.c_str(), AT_STATX_FORCE_SYNC, STATX_SIZE, &status) != 0) {
    throw SystemError("cannot find the size of " + file.native());
  }
  return status.stx_size;
}

constexpr std::string_view kTagPrefix = "fairdisk:";

std::optional<Tag> tag_in_path(const fs::path& device) {
  const fs::path file = attribute(device, "loop/backing_file").value_or("");
  const std::string directory = file.parent_path().filename();
  if (!directory.starts_with(kTagPrefix)) return std::nullopt;
  return Tag{file.filename(), directory.substr(kTagPrefix.size())};
}

class FileDriver : public Driver {
 public:
  const char* name() const override { return "loop-file"; }

  // The path of the backing file would not do: it changes when the file's mount is replaced after a crash.
  std::optional<std::string> identity(const Path& device) const override {
    return has_backend(device) ? std::optional(sequence_of(device)) : std::nullopt;
  }

  bool has_backend(const Path& device) const override { return attribute(device, "loop/dio").has_value(); }

  // The ioctl asks the backing file for its attributes, so it is only for ours.
  std::optional<Tag> tag(const Path& device, const std::set<Path>& fuse_mounts) const override {
    const Path file = attribute(device, "loop/backing_file").value_or("");
    if (!fuse_mounts.contains(file.parent_path())) return std::nullopt;
    loop_info64 info{};
    ::ioctl(Fd(::open(device.c_str(), O_RDONLY | O_CLOEXEC)).get(), LOOP_GET_STATUS64, &info);
    return Tag{file.filename(), reinterpret_cast<const char*>(info.lo_file_name)};
  }

  void resize(const Path& device, std::uint64_t size) const override {
    const Path file = attribute(device, "loop/backing_file").value_or("");
    if (!eventually([&] { return fresh_size(file) >= size; })) {
      throw Error(fmt::format("{} has not grown; see the daemon's log", file.native()));
    }
    set_capacity(device);
  }

  void release(const Path& device) const override {
    if (::ioctl(open_file(device, O_RDONLY).get(), LOOP_CLR_FD) != 0) {
      throw SystemError("cannot release " + device.native());
    }
  }
};

class LoopDriver final : public FileDriver {
 public:
  const char* name() const override { return "loop"; }

  std::optional<std::string> identity(const Path& device) const override {
    return tag_in_path(device) ? FileDriver::identity(device) : std::nullopt;
  }
  std::optional<Tag> tag(const Path& device, const std::set<Path>& /*fuse_mounts*/) const override {
    return tag_in_path(device);
  }

  void resize(const Path& device, std::uint64_t /*size*/) const override {
    run_own_command({kDeviceHelperCommand, "set-capacity", device}, {});
  }
};

}  // namespace

const Driver& file_driver() {
  static const FileDriver only;
  return only;
}

const Driver& driver() {
  static const LoopDriver only;
  return only;
}

Device create_on_file(const fs::path& file, bool read_only, const std::string& tag) {
  return {file_driver(), configure(file, read_only, tag)};
}

// The run directory is there for people who list the loop devices.
fs::path file_for(const fs::path& run_dir, const Tag& tag) {
  const fs::path shown = printable(fs::weakly_canonical(run_dir).native());
  return shown.relative_path() / (std::string(kTagPrefix) + tag.text) / tag.disk;
}

Device create(int root, const fs::path& file, bool read_only, const std::stop_token& stop) {
  return {driver(),
          run_own_command({kDeviceHelperCommand, "loop", "/proc/self/fd/0" / file, read_only ? "ro" : "rw"},
                          stop, root)};
}

void set_capacity(const fs::path& device) {
  if (::ioctl(open_file(device, O_RDONLY).get(), LOOP_SET_CAPACITY) != 0)
    throw SystemError("cannot resize " + device.native());
}

fs::path configure(const fs::path& file, bool read_only, const std::string& tag) {
  const Fd control = open_file("/dev/loop-control", O_RDWR);
  const Fd backing = open_file(file, (read_only ? O_RDONLY : O_RDWR) | O_DIRECT);
  fresh_size(file);

  loop_config config{};
  config.fd = static_cast<std::uint32_t>(backing.get());
  config.block_size = kBlockSize;
  config.info.lo_flags = LO_FLAGS_DIRECT_IO | (read_only ? LO_FLAGS_READ_ONLY : 0);
  tag.copy(reinterpret_cast<char*>(config.info.lo_file_name), LO_NAME_SIZE - 1);
  std::optional<fs::path> device;
  if (!eventually([&] { return (device = configure_free_device(control, config)).has_value(); })) {
    throw Error("other programs take every free loop device first; try again");
  }

  // The kernel falls back in silence, and the device would then have one request in flight at a time.
  if (attribute(*device, "loop/dio") != "1") {
    driver().release(*device);
    throw Error(fmt::format("this kernel has no direct IO for a loop device on {}; install its nbd module",
                            file.native()));
  }
  return *device;
}

}  // namespace fairdisk::attach::loop_device
