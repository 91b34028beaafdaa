#include "fuse/device_mount.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/uio.h>

#include <string>

#include "core/base/error.h"
#include "fuse/device_source.h"

namespace fairdisk::fuse {
namespace {

constexpr int kNotifyResend = 7;  // which the headers of Linux 6.1 do not name

void notify(int connection, int code, std::span<const std::byte> body, std::span<const std::byte> data) {
  fuse_out_header header{.len = static_cast<std::uint32_t>(sizeof header + body.size() + data.size()),
                         .error = code};
  const std::array<iovec, 3> parts{{{&header, sizeof header},
                                    {const_cast<std::byte*>(body.data()), body.size()},
                                    {const_cast<std::byte*>(data.data()), data.size()}}};
  if (::writev(connection, parts.data(), parts.size()) < 0) throw SystemError("cannot write to /dev/fuse");
}

}  // namespace

DeviceMount DeviceMount::create() {
  Fd connection(::open("/dev/fuse", O_RDWR | O_NONBLOCK | O_CLOEXEC));
  if (!connection) throw SystemError("cannot open /dev/fuse");

  const auto check = [](int result) {
    if (result < 0) throw SystemError("cannot mount a FUSE file system");
    return result;
  };
  const Fd context(check(::fsopen("fuse", FSOPEN_CLOEXEC)));
  const auto set = [&](const char* key, const std::string& value) {
    check(::fsconfig(context.get(), FSCONFIG_SET_STRING, key, value.c_str(), 0));
  };
  set("fd", std::to_string(connection.get()));
  set("rootmode", "40000");
  set("user_id", std::to_string(::geteuid()));
  set("group_id", std::to_string(::getegid()));
  check(::fsconfig(context.get(), FSCONFIG_CMD_CREATE, nullptr, nullptr, 0));
  return {std::move(connection), Fd(check(::fsmount(context.get(), FSMOUNT_CLOEXEC, MOUNT_ATTR_NOATIME)))};
}

void resend_requests(int connection) { notify(connection, kNotifyResend, {}, {}); }

// It ignores a size in attributes that have raced with a write, so we store the file's last byte in its cache
// instead. A lone byte never makes a page valid, and direct IO does not look there.
void announce_size(int connection, std::uint64_t size) {
  const fuse_notify_store_out store{.nodeid = DeviceFile::kNode, .offset = size - 1, .size = 1};
  const std::byte zero{};
  notify(connection, FUSE_NOTIFY_STORE, std::as_bytes(std::span(&store, 1)), {&zero, 1});
}

}  // namespace fairdisk::fuse
