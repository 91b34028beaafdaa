#include "daemon/freezer/cgroups.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include <csignal>
#include <fstream>
#include <string>

#include "core/base/error.h"
#include "core/base/fd.h"
#include "core/base/log.h"

namespace fairdisk::daemon {
namespace {

namespace fs = std::filesystem;

// A cgroup's cgroup.freeze. The root has none.
class Switch {
 public:
  explicit Switch(const fs::path& cgroup)
      : path_(cgroup / "cgroup.freeze"), fd_(::open(path_.c_str(), O_RDWR | O_CLOEXEC | O_NOFOLLOW)) {
    if (!fd_) fail("open");
  }

  // A cgroup that is made again under the same name has another.
  std::string inode() const {
    struct stat status{};
    if (::fstat(fd_.get(), &status) != 0) fail("examine");
    return std::to_string(status.st_ino);
  }

  bool is_on() const {
    char state = 0;
    if (::pread(fd_.get(), &state, 1, 0) < 0) fail("read");
    return state == '1';
  }

  void turn(bool on) const {
    if (::pwrite(fd_.get(), on ? "1" : "0", 1, 0) != 1) fail("write to");
  }

 private:
  [[noreturn]] void fail(std::string_view verb) const {
    const int code = errno;
    throw SystemError(fmt::format("cannot {} {}", verb, path_.native()), code);
  }

  fs::path path_;
  Fd fd_;
};

// By name, since front ends outlive the daemon that started them.
bool is_ours(pid_t pid) {
  std::string name;
  std::getline(std::ifstream(fmt::format("/proc/{}/comm", pid)), name);
  return pid == ::getpid() || name == "nbdkit" || name.starts_with("fairdisk");
}

void check_members(const fs::path& cgroup) {
  std::ifstream members(cgroup / "cgroup.procs");
  for (pid_t pid = 0; members >> pid;) {
    if (is_ours(pid))
      throw Error(fmt::format(
          "it holds process {}, which may be a part of fairdisk; name a cgroup that has only the tenant",
          pid));
  }
  if (!members.eof() && fs::exists(cgroup)) throw Error("cannot read cgroup.procs in " + cgroup.native());
}

// The record stays if the cgroup may still be frozen.
void thaw(const fs::path& record) {
  std::error_code gone;
  const fs::path cgroup = fs::read_symlink(record, gone);
  if (gone) return;
  try {
    const Switch freeze(cgroup);
    if (freeze.inode() == record.filename()) freeze.turn(false);
  } catch (const SystemError& error) {
    if (error.code() != ENOENT && error.code() != ENODEV) {
      return log::error("{}; write 0 to it to thaw the tenant", error.what());
    }
  }
  fs::remove(record, gone);
}

}  // namespace

void check_freezable(const fs::path& cgroup) try {
  const Switch can_be_opened(cgroup);
  check_members(cgroup);
  std::error_code gone;  // cgroups come and go while we look
  for (fs::recursive_directory_iterator below(cgroup, gone), end; below != end; below.increment(gone)) {
    if (below->is_directory(gone)) check_members(below->path());
  }
} catch (const fs::filesystem_error& error) {
  throw Error(error.what());
}

Freeze::Freeze(const fs::path& cgroup, const fs::path& records) {
  const Switch freeze(cgroup);
  const fs::path record = records / freeze.inode();
  thaw(record);  // in case that failed the last time
  if (freeze.is_on()) return;
  if ((::mkdir(records.c_str(), S_IRWXU) != 0 && errno != EEXIST) ||
      ::symlink(cgroup.c_str(), record.c_str()) != 0) {
    const int code = errno;
    throw SystemError("cannot make " + record.native(), code);
  }
  try {
    freeze.turn(true);
  } catch (const Error&) {
    ::unlink(record.c_str());
    throw;
  }
  record_ = record;
}

Freeze::~Freeze() {
  if (!record_.empty()) thaw(record_);
}

void thaw_recorded(const fs::path& records) {
  std::error_code none;
  for (fs::directory_iterator record(records, none), end; record != end; record.increment(none)) {
    thaw(record->path());
  }
}

void thaw_at_exit(const fs::path& records) {
  ::prctl(PR_SET_NAME, "fairdisk-thaw", 0, 0, 0);
  for (const int number : {SIGTERM, SIGINT, SIGHUP, SIGPIPE}) std::signal(number, SIG_IGN);
  for (char byte = 0; ::read(STDIN_FILENO, &byte, 1) > 0;) {
  }
  thaw_recorded(records);
}

}  // namespace fairdisk::daemon
