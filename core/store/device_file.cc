#include "core/store/device_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>

#include <array>
#include <fstream>
#include <sstream>
#include <thread>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/sizes.h"

namespace fairdisk::store {
namespace {

namespace fs = std::filesystem;

constexpr std::chrono::milliseconds kLockRetry{10};  // adds little to a restart's pause
constexpr mode_t kPrivate = 0600;                    // the file holds every tenant's data

[[noreturn]] void fail(std::string_view action, const fs::path& path, int code = errno) {
  throw SystemError(fmt::format("cannot {} {}", action, path.native()), code);
}

// Looks before opening: a FIFO would block, and a character device might act.
struct stat examine(const fs::path& path) {
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0) fail("open", path);
  if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode)) {
    throw UsageError(
        fmt::format("{} is neither a regular file nor a block device; correct device.path", path.native()));
  }
  return status;
}

// "process 12 (fairdisk)", or nothing if no holder of the lock can be seen from here.
std::string holder_of(const struct stat& file) {
  const std::string wanted =
      fmt::format("{:02x}:{:02x}:{}", major(file.st_dev), minor(file.st_dev), file.st_ino);
  std::ifstream locks("/proc/locks");
  for (std::string line; std::getline(locks, line);) {
    std::string skipped, kind, inode, name;
    pid_t pid = 0;
    std::istringstream(line) >> skipped >> kind >> skipped >> skipped >> pid >> inode;
    if (inode != wanted) continue;
    std::ifstream comm(fmt::format("/proc/{}/comm", pid));
    if (std::getline(comm, name)) return fmt::format("process {} ({})", pid, name);
  }
  return {};
}

[[noreturn]] void refuse_in_use(const fs::path& path, const struct stat& file) {
  if (const std::string holder = holder_of(file); !holder.empty()) {
    throw Error(fmt::format("{} is in use by {}; stop that first", path.native(), holder));
  }
  throw Error(fmt::format("{} is in use{}; release it first", path.native(),
                          S_ISBLK(file.st_mode)
                              ? ": mounted, part of another device, or held by another program"
                              : " by another process, or by the last requests of one that was killed"));
}

// O_EXCL is all the lock that a block device needs, and udev would wait for an flock. The record lock only
// lets others see who has the device.
bool take_lock(const Fd& fd, const struct stat& file) {
  if (!S_ISBLK(file.st_mode)) return ::flock(fd.get(), LOCK_EX | LOCK_NB) == 0;
  struct flock whole{};
  whole.l_type = F_WRLCK;
  ::fcntl(fd.get(), F_SETLK, &whole);
  return true;
}

fs::path directory_of(const fs::path& path) { return path.has_parent_path() ? path.parent_path() : "."; }

bool is_in_dev(const fs::path& directory) {
  std::error_code ignored;
  const fs::path real = fs::canonical(directory, ignored);
  struct stat here{};
  struct stat dev{};
  return (real == "/dev" || real.native().starts_with("/dev/")) && ::stat(real.c_str(), &here) == 0 &&
         ::stat("/dev", &dev) == 0 && here.st_dev == dev.st_dev;
}

// Where the file system has no fallocate, posix_fallocate writes to every block.
void fill(const Fd& file, const fs::path& path, std::uint64_t size) {
  int code = EINTR;
  while (code == EINTR) code = ::posix_fallocate(file.get(), 0, static_cast<off_t>(size));
  if (code != 0) fail(fmt::format("allocate {} bytes for", size), path, code);
  if (::fsync(file.get()) != 0) fail("flush", path);
}

void give_name(const fs::path& source, const fs::path& path) {
  if (::linkat(AT_FDCWD, source.c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW) != 0 && errno != EEXIST) {
    fail("create", path);
  }
}

// For file systems without O_TMPFILE. The draft's name is fixed, so that the next attempt clears away
// what a crash has left.
void create_through_draft(const fs::path& path, std::uint64_t size) {
  const fs::path draft = directory_of(path) / fmt::format(".{}.fairdisk-draft", path.filename().native());
  if (const Fd stale(::open(draft.c_str(), O_RDWR | O_NOFOLLOW | O_CLOEXEC)); stale) {
    if (::flock(stale.get(), LOCK_EX | LOCK_NB) != 0) fail("create", path, EBUSY);
    ::unlink(draft.c_str());
  }
  const Fd file(::open(draft.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, kPrivate));
  if (!file || ::flock(file.get(), LOCK_EX | LOCK_NB) != 0) fail("create", path);
  try {
    fill(file, path, size);
    if (::renameat2(AT_FDCWD, draft.c_str(), AT_FDCWD, path.c_str(), RENAME_NOREPLACE) == 0) return;
    give_name(draft, path);  // NFS has links, but no such rename
  } catch (...) {
    ::unlink(draft.c_str());
    throw;
  }
  ::unlink(draft.c_str());
}

}  // namespace

Fd open_read_only(const fs::path& path) {
  examine(path);
  Fd fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd) fail("open", path);
  return fd;
}

Fd open_exclusively(const fs::path& path, std::chrono::milliseconds timeout) {
  const struct stat status = examine(path);
  const int flags = O_RDWR | O_CLOEXEC | (S_ISBLK(status.st_mode) ? O_EXCL : 0);
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  for (;; std::this_thread::sleep_for(kLockRetry)) {
    Fd fd(::open(path.c_str(), flags));
    if (fd && take_lock(fd, status)) return fd;
    if (errno != EBUSY && errno != EWOULDBLOCK) fail(fd ? "lock" : "open", path);
    if (std::chrono::steady_clock::now() >= deadline) refuse_in_use(path, status);
  }
}

std::string lock_holder(const fs::path& path) { return holder_of(examine(path)); }

void make_private(const DeviceTraits& device) {
  struct stat status{};
  if (!device.can_grow() || ::fstat(device.fd, &status) != 0 || (status.st_mode & (S_IRWXG | S_IRWXO)) == 0)
    return;
  if (::fchmod(device.fd, kPrivate) != 0) fail("keep other users out of", device.path);
  log::info("{} holds every disk's data, so its mode is now 0600", device.path.native());
}

// Trying would fill the file system for a moment, and fail other programs' writes.
Extent next_data(int fd, Extent range) {
  const off_t data = ::lseek(fd, static_cast<off_t>(range.offset()), SEEK_DATA);
  if (data < 0) return errno == ENXIO ? Extent{} : range;
  const off_t hole = ::lseek(fd, data, SEEK_HOLE);
  const std::uint64_t first = std::min<std::uint64_t>(data / kGranule, range.end());
  return {first, (hole < 0 ? range.end() : std::min(granules_for(hole), range.end())) - first};
}

void check_room(const fs::path& path, std::uint64_t bytes) {
  struct statvfs space{};
  const fs::path place = fs::exists(path) ? path : directory_of(path);
  if (::statvfs(place.c_str(), &space) != 0) fail(fmt::format("create {} in", path.native()), place);
  const std::uint64_t available = std::uint64_t{space.f_bavail} * space.f_frsize;
  if (space.f_blocks != 0 && bytes > available) {
    throw Error(fmt::format("cannot take {}MiB for {}: its file system has {}MiB free; lower device.size",
                            bytes / kMiB, path.native(), available / kMiB));
  }
}

void check_creatable(const fs::path& path, std::uint64_t size) {
  if (is_in_dev(directory_of(path))) {
    throw Error(
        fmt::format("there is no device {}, and no file is created among the devices; correct device.path",
                    path.native()));
  }
  check_room(path, size);
}

void create_file(const fs::path& path, std::uint64_t size) {
  check_creatable(path, size);
  const Fd directory(::open(directory_of(path).c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory) fail("create", path);

  if (const Fd file(::openat(directory.get(), ".", O_TMPFILE | O_RDWR | O_CLOEXEC, kPrivate)); file) {
    fill(file, path, size);
    give_name(fmt::format("/proc/self/fd/{}", file.get()), path);
  } else if (errno == EOPNOTSUPP) {
    create_through_draft(path, size);
  } else {
    fail("create", path);
  }
  if (::fsync(directory.get()) != 0) fail("flush the directory of", path);
}

int allocate(int fd, int mode, std::uint64_t offset, std::uint64_t length) {
  while (::fallocate(fd, mode, static_cast<off_t>(offset), static_cast<off_t>(length)) != 0) {
    if (errno != EINTR) return errno;
  }
  return 0;
}

int discard(int fd, std::uint64_t offset, std::uint64_t length) {
  const std::array range{offset, length};
  return ::ioctl(fd, BLKDISCARD, range.data()) == 0 ? 0 : errno;
}

}  // namespace fairdisk::store
