#include "core/base/log.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <ctime>

#include "core/base/fd.h"
#include "core/base/journal.h"
#include "core/base/text.h"

namespace fairdisk::log {
namespace {

struct Marking {
  const char* name;
  int priority;
};

// By Level.
constexpr std::array<Marking, 4> kMarkings{
    {{"debug", LOG_DEBUG}, {"info", LOG_INFO}, {"warning", LOG_WARNING}, {"error", LOG_ERR}}};

bool debugging() {
  const char* debug = std::getenv("FAIRDISK_DEBUG");
  return debug != nullptr && std::string_view(debug) == "1";
}

std::string timestamp() {
  timespec now{};
  ::clock_gettime(CLOCK_REALTIME, &now);
  std::tm local{};
  std::array<char, 32> text{};
  std::strftime(text.data(), text.size(), "%F %T", ::localtime_r(&now.tv_sec, &local));
  return fmt::format("{}.{:03}", text.data(), now.tv_nsec / 1'000'000);
}

// The journal has a clock of its own, and takes the level from a prefix such as <4>.
std::string prefix(Level level) {
  const Marking& marking = kMarkings[static_cast<std::size_t>(level)];
  return stderr_is_journal() ? fmt::format("<{}>", marking.priority)
                             : fmt::format("{} {}: ", timestamp(), marking.name);
}

// A reader that is merely slow gets this long to make room. One that has had a line dropped gets no time.
constexpr int kPatienceMs = 100;

std::atomic<std::uint64_t> all_dropped = 0;
std::atomic<std::uint64_t> untold = 0;  // of those

// Other programs share our standard error, so it cannot be made non-blocking. A pipe is opened anew for that.
ssize_t write_at_once(std::string_view text) {
  struct stat stream{};
  ::fstat(STDERR_FILENO, &stream);
  if (S_ISSOCK(stream.st_mode))
    return ::send(STDERR_FILENO, text.data(), text.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  const Fd own(S_ISFIFO(stream.st_mode) ? ::open("/proc/self/fd/2", O_WRONLY | O_NONBLOCK | O_CLOEXEC) : -1);
  return ::write(own ? own.get() : STDERR_FILENO, text.data(), text.size());
}

// One system call for a line, as the front ends write to the same stream.
bool try_to_write(std::string_view line, int patience_ms) {
  while (!line.empty()) {
    pollfd stream{.fd = STDERR_FILENO, .events = POLLOUT};
    if (TEMP_FAILURE_RETRY(::poll(&stream, 1, patience_ms)) <= 0) return false;
    const ssize_t written = write_at_once(line);
    if (written <= 0) return false;
    line.remove_prefix(written);
  }
  return true;
}

}  // namespace

void write(Level level, std::string_view message) {
  if (level == Level::debug && !debugging()) return;
  const std::uint64_t missed = untold.exchange(0);
  std::string lines = prefix(level) + printable(message) + '\n';
  if (missed > 0)
    lines.insert(0, fmt::format("{}the log was full, and has lost {} lines\n", prefix(Level::warn), missed));
  if (try_to_write(lines, missed > 0 ? 0 : kPatienceMs)) return;
  untold += missed + 1;
  ++all_dropped;
}

std::uint64_t dropped_lines() { return all_dropped; }

}  // namespace fairdisk::log
