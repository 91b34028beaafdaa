#include "core/store/file_watch.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/syscall.h>

#include <optional>
#include <tuple>

#include "core/base/fd.h"
#include "core/base/log.h"

namespace fairdisk::store {
namespace {

std::optional<struct statx> cached_status(int fd) {
  struct statx status{};
  const unsigned wanted = STATX_INO | STATX_NLINK | STATX_SIZE;
  if (::statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, wanted, &status) != 0) return std::nullopt;
  return status;
}

auto identity_of(const struct statx& file) {
  return std::tuple(file.stx_dev_major, file.stx_dev_minor, file.stx_ino);
}

}  // namespace

FileWatch::FileWatch(const DeviceTraits& device)
    : path_(device.path), fd_(device.can_grow() ? device.fd : -1) {}

const char* FileWatch::fault() {
  if (fd_ < 0 || fault_ != nullptr) return fault_;
  const char* found = look();
  if (const char* none = nullptr; found != nullptr && fault_.compare_exchange_strong(none, found)) {
    log::error("{} {}, so every flush fails from now on; save what you need, and restart", path_.native(),
               found);
  }
  return fault_;
}

// A file that has only been moved keeps its data, and the next start will miss it.
const char* FileWatch::look() const {
  const auto ours = cached_status(fd_);
  if (!ours) return nullptr;
  const open_how how{.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_CACHED};
  const Fd named(static_cast<int>(::syscall(SYS_openat2, AT_FDCWD, path_.c_str(), &how, sizeof how)));
  const auto theirs = named ? cached_status(named.get()) : std::nullopt;
  if (theirs && identity_of(*theirs) != identity_of(*ours)) return "has been replaced";
  if (ours->stx_nlink == 0) return "has been deleted";
  return ours->stx_size < least_size_ ? "has been truncated" : nullptr;
}

}  // namespace fairdisk::store
