#include "volume/freeze.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <array>
#include <csignal>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/tool.h"
#include "volume/helper.h"
#include "volume/mounted.h"

namespace fairdisk::volume {
namespace {

namespace fs = std::filesystem;

constexpr std::chrono::milliseconds kLookForStop{100};

// A snapshot gives up sooner than this, so only a daemon that hangs takes so long.
constexpr std::chrono::milliseconds kLongestFreeze = std::chrono::minutes(1);

constexpr std::string_view kFrozen = "frozen";

bool is_readable(int fd, std::chrono::milliseconds timeout) {
  pollfd entry{.fd = fd, .events = POLLIN};
  return TEMP_FAILURE_RETRY(::poll(&entry, 1, static_cast<int>(timeout.count()))) > 0;
}

Fd open_mount(const fs::path& target) {
  return Fd(::open(target.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
}

}  // namespace

Freeze::Freeze(const fs::path& device, fs::path record, std::stop_token stop)
    : record_(std::move(record)), stop_(std::move(stop)) {
  const std::optional<attach::Mount> mount = writable_mount_of(device);
  if (!mount) return;
  fs::create_directory(record_.parent_path());
  Pipe report;
  helper_.emplace(kOwnProgram, std::vector<std::string>{kHelperCommand, "freeze", mount->target, record_},
                  Streams{lifeline_.read_end.get(), report.write_end.get(), report.write_end.get()});
  helper_->release();
  report.write_end.reset();
  while (!stop_.stop_requested() && !is_readable(report.read_end.get(), kLookForStop)) {
  }
  since_ = std::chrono::steady_clock::now();
  std::array<char, PIPE_BUF> said{};
  if (!stop_.stop_requested() && ::read(report.read_end.get(), said.data(), said.size() - 1) > 0 &&
      said.data() == kFrozen)
    return;
  end();
  const std::string_view why = said.data();
  throw Error(fmt::format("cannot freeze {}: {}", mount->target.native(), why.substr(0, why.find('\n'))));
}

void Freeze::end() noexcept try {
  if (!helper_) return;
  if (std::chrono::steady_clock::now() - since_ > kLongestFreeze) {
    log::warn("the freeze of disk {} has timed out, so its snapshot may be as after a power cut",
              record_.filename().native());
  }
  lifeline_.write_end.reset();
  while (!helper_->wait(kLookForStop)) {
    if (stop_.stop_requested()) return;
  }
  thaw_leftover(record_, stop_);
} catch (const std::exception& error) {
  log::error("a file system may still be frozen: {}", error.what());
}

void thaw_leftover(const fs::path& record, const std::stop_token& stop) {
  if (fs::is_symlink(record)) run_own_command({kHelperCommand, "thaw", record}, stop);
}

// Writers stand still only for what they have written since the sync. A freeze of somebody else's is left
// alone.
void keep_frozen(const fs::path& target, const fs::path& record) {
  for (const int number : {SIGTERM, SIGINT, SIGHUP, SIGPIPE}) std::signal(number, SIG_IGN);
  const Fd mount = open_mount(target);
  if (!mount || ::syncfs(mount.get()) != 0) throw SystemError("cannot sync it");
  fs::remove(record);
  fs::create_directory_symlink(target, record);
  if (::ioctl(mount.get(), FIFREEZE, 0) != 0) {
    const int code = errno;
    fs::remove(record);
    if (code != EBUSY) throw SystemError("the kernel refuses", code);
    std::ignore = ::write(STDOUT_FILENO, kFrozen.data(), kFrozen.size());
    return;
  }
  if (::write(STDOUT_FILENO, kFrozen.data(), kFrozen.size()) > 0) is_readable(STDIN_FILENO, kLongestFreeze);
  if (::ioctl(mount.get(), FITHAW, 0) == 0 || errno == EINVAL) fs::remove(record);
}

void thaw(const fs::path& record) {
  if (const Fd mount = open_mount(record);
      mount && ::ioctl(mount.get(), FITHAW, 0) != 0 && errno != EINVAL && errno != EOPNOTSUPP) {
    throw SystemError(fmt::format("cannot thaw {}", fs::read_symlink(record).native()));
  }
  fs::remove(record);
}

}  // namespace fairdisk::volume
