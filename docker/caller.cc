#include "docker/caller.h"

#include <fmt/core.h>

#include <fstream>
#include <sstream>

namespace fairdisk::docker {
namespace {

// The fields of /proc/PID/stat between the state and the start time: see proc(5).
constexpr int kFieldsBetween = 18;

}  // namespace

Caller Caller::of(pid_t pid) {
  std::string stat;
  std::getline(std::ifstream(fmt::format("/proc/{}/stat", pid)), stat, '\0');
  const std::size_t open = stat.find('(');
  const std::size_t close = stat.rfind(')');
  if (close == std::string::npos) return {};

  Caller caller{.pid = pid, .program = stat.substr(open + 1, close - open - 1)};
  std::istringstream fields(stat.substr(close + 1));
  std::string state, skipped;
  fields >> state;
  for (int field = 0; field < kFieldsBetween; ++field) fields >> skipped;
  fields >> caller.started;
  return state == "Z" ? Caller{} : caller;
}

bool Caller::gone() const { return pid != 0 && of(pid).started != started; }

}  // namespace fairdisk::docker
