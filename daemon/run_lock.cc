#include "daemon/run_lock.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <chrono>
#include <thread>

#include "core/base/error.h"
#include "core/base/unix_socket.h"

namespace fairdisk::daemon {
namespace {

namespace fs = std::filesystem;

// A daemon that was told to stop just before we started usually needs a few milliseconds.
constexpr std::chrono::seconds kLockTimeout{2};
constexpr std::chrono::milliseconds kRetryInterval{20};

Error unusable(std::string_view action, const fs::path& path) {
  const int code = errno;
  const SystemError cause(fmt::format("cannot {} {}", action, path.native()), code);
  return Error(fmt::format("{}; choose another run_dir, or run as its owner", cause.what()));
}

bool is_ours(const struct stat& file) { return file.st_uid == ::geteuid() || file.st_uid == 0; }

// Tenants trust the sockets in here, so it must not be a place that a stranger has prepared for us.
// Root may use any directory that it is pointed at: its default is not in a public place.
void make_directory(const fs::path& path) {
  std::error_code ignored;  // mkdir says what is wrong
  fs::create_directories((path / "").parent_path().parent_path(), ignored);
  if (::mkdir(path.c_str(), S_IRWXU) == 0) return;
  if (errno != EEXIST) throw unusable("make the run directory", path);

  struct stat link{};
  struct stat directory{};
  if (::lstat(path.c_str(), &link) != 0 || ::stat(path.c_str(), &directory) != 0 ||
      !S_ISDIR(directory.st_mode)) {
    throw Error(fmt::format("{} is not a directory; choose another run_dir", path.native()));
  }
  if (::geteuid() != 0 && !(is_ours(link) && is_ours(directory))) {
    throw Error(fmt::format("{} belongs to another user; choose another run_dir", path.native()));
  }
}

// A record lock is not inherited, so no front end can hold it, and the kernel can name its holder.
void take_lock(const Fd& file, const config::RunDir& run_dir) {
  const auto deadline = std::chrono::steady_clock::now() + kLockTimeout;
  struct flock lock{};
  lock.l_type = F_WRLCK;
  while (::fcntl(file.get(), F_SETLK, &lock) != 0) {
    if (errno != EAGAIN && errno != EACCES) throw unusable("lock", run_dir.lock());
    if (std::chrono::steady_clock::now() >= deadline) {
      ::fcntl(file.get(), F_GETLK, &lock);
      throw Error(fmt::format(
          "another fairdisk (process {}) is already serving at {}; stop it, or choose another run_dir",
          lock.l_pid, run_dir.path().native()));
    }
    std::this_thread::sleep_for(kRetryInterval);
  }
}

void remove_dead_sockets(const fs::path& directory) {
  for (const fs::directory_entry& entry : fs::directory_iterator(directory)) {
    if (entry.path().extension() == ".sock" && fs::is_socket(entry.symlink_status()) &&
        !connect_unix(entry.path(), SOCK_STREAM)) {
      fs::remove(entry.path());
    }
  }
}

}  // namespace

Fd claim_run_dir(const config::RunDir& run_dir) {
  make_directory(run_dir.path());
  Fd file(::open(run_dir.lock().c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, S_IRUSR | S_IWUSR));
  if (!file) throw unusable("open", run_dir.lock());
  take_lock(file, run_dir);
  make_directory(run_dir.losses());
  make_directory(run_dir.disks());
  remove_dead_sockets(run_dir.disks());
  return file;
}

std::optional<pid_t> run_dir_holder(const config::RunDir& run_dir) {
  const Fd file(::open(run_dir.lock().c_str(), O_RDONLY | O_CLOEXEC | O_NOFOLLOW));
  struct flock lock{};
  lock.l_type = F_WRLCK;
  if (!file || ::fcntl(file.get(), F_GETLK, &lock) != 0 || lock.l_type == F_UNLCK) return std::nullopt;
  return lock.l_pid;
}

}  // namespace fairdisk::daemon
