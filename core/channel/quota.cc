#include "core/channel/quota.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>

#include "core/base/error.h"
#include "core/base/rate_limit.h"

namespace fairdisk::channel {
namespace {

namespace fs = std::filesystem;
using Clock = std::chrono::steady_clock;

// What a locked byte stands for. Only whole units are booked, so most connections never lock anything.
constexpr std::uint64_t kUnit = 16 * kMiB;

// A search that finds no free unit has tried them all, and must not be repeated for every request.
constexpr std::chrono::milliseconds kFullPause{250};

// Enough to tell what some clients did wrong, and then little enough for any journal.
constexpr RateLimit kLines{.burst = 20, .interval = std::chrono::seconds(10)};

// The directory keeps the name under which front ends of the last release look for it.
fs::path path_of(const fs::path& engine_socket, const Uuid& disk) {
  return engine_socket.parent_path() / "ledgers" / disk.text();
}

}  // namespace

std::uint64_t most_buffer_bytes(std::uint64_t host_memory) {
  return round_down(std::clamp(host_memory / 4, 512 * kMiB, 8 * kGiB), kUnit);
}

std::uint64_t most_buffer_bytes() {
  static const std::uint64_t most =
      most_buffer_bytes(static_cast<std::uint64_t>(::sysconf(_SC_PHYS_PAGES)) * ::sysconf(_SC_PAGESIZE));
  return most;
}

void Quota::create(const fs::path& engine_socket, const Uuid& disk) {
  const fs::path path = path_of(engine_socket, disk);
  ::mkdir(path.parent_path().c_str(), S_IRWXU);
  if (::mknod(path.c_str(), S_IFREG | S_IRUSR | S_IWUSR, 0) != 0 && errno != EEXIST) {
    throw SystemError("cannot make " + path.native());
  }
}

void Quota::remove(const fs::path& engine_socket, const Uuid& disk) {
  ::unlink(path_of(engine_socket, disk).c_str());
}

Quota::Quota(const fs::path& engine_socket, const Uuid& disk)
    : file_(::open(path_of(engine_socket, disk).c_str(), O_RDWR | O_CLOEXEC)) {}

bool Quota::charge(std::uint64_t bytes) {
  const std::uint64_t needed = (bytes_ + bytes) / kUnit;
  if (file_ && units_.size() < needed) {
    if (Clock::now() < full_until_) return false;
    const std::uint64_t units = most_buffer_bytes() / kUnit;
    for (std::uint32_t unit = 0; unit < units && units_.size() < needed; ++unit) {
      if (!units_.contains(unit) && lock(F_WRLCK, unit)) units_.insert(unit);
    }
    if (units_.size() < needed) {
      full_until_ = Clock::now() + kFullPause;
      unlock_surplus();
      return false;
    }
  }
  bytes_ += bytes;
  return true;
}

void Quota::refund(std::uint64_t bytes) {
  const std::size_t held = units_.size();
  bytes_ -= bytes;
  unlock_surplus();
  if (units_.size() < held) full_until_ = {};
}

void Quota::unlock_surplus() {
  while (units_.size() > bytes_ / kUnit) lock(F_UNLCK, units_.extract(std::prev(units_.end())).value());
}

// Only another's lock counts as a refusal: a file system that has no locks must not fail tenants' IO.
bool Quota::lock(short type, std::uint32_t unit) const {
  struct flock range{};
  range.l_type = type;
  range.l_start = unit;
  range.l_len = 1;
  return ::fcntl(file_.get(), F_OFD_SETLK, &range) == 0 || errno != EAGAIN;
}

// The file's content is the state of the rate_limit. A race for it lets a line too many through, no more.
Quota::LogVerdict Quota::count_log_line() const {
  const Clock::time_point now = Clock::now();
  RateLimit rate_limit = kLines;
  if (::pread(file_.get(), &rate_limit.paid_until, sizeof rate_limit.paid_until, 0) < 0)
    return LogVerdict::allowed;
  if (rate_limit.delay(now) > 2 * rate_limit.interval) rate_limit = kLines;  // the time is of an earlier boot
  if (rate_limit.delay(now) > Clock::duration::zero()) return LogVerdict::dropped;
  rate_limit.count(now);
  if (::pwrite(file_.get(), &rate_limit.paid_until, sizeof rate_limit.paid_until, 0) < 0)
    return LogVerdict::allowed;
  return rate_limit.delay(now) > Clock::duration::zero() ? LogVerdict::last : LogVerdict::allowed;
}

}  // namespace fairdisk::channel
