#include "core/base/log.h"

#include <syslog.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <ctime>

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

}  // namespace

// One system call for a line, as the front ends write to the same stream.
void write(Level level, std::string_view message) {
  if (level == Level::debug && !debugging()) return;
  const std::string line = prefix(level) + printable(message) + '\n';
  for (std::string_view left = line; !left.empty();) {
    const ssize_t written = TEMP_FAILURE_RETRY(::write(STDERR_FILENO, left.data(), left.size()));
    if (written <= 0) return;
    left.remove_prefix(written);
  }
}

}  // namespace fairdisk::log
