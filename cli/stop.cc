#include <fmt/core.h>

#include "attach/patience.h"
#include "attach/records.h"
#include "cli/ask_daemon.h"
#include "cli/commands.h"
#include "cli/full_stop.h"
#include "cli/run_lock.h"
#include "core/base/error.h"
#include "fuse/launcher.h"

namespace fairdisk::cli {
namespace {

// Twice what the engine and the dismissal of its front ends may take between them.
constexpr std::chrono::seconds kExitPatience{30};

// A daemon that was killed, or stopped with a signal, leaves front ends and devices for the next.
void clear_leftovers(const config::RunDir& run_dir) {
  const Fd lock = claim_run_dir(run_dir);
  if (const auto names = attach::Records(run_dir.attached()).names(); !names.empty()) {
    throw Error(fmt::format(
        "disk {} is attached, and no daemon runs to flush it; start `fairdisk serve`, and then stop again",
        names.front()));
  }
  fuse::stop_front_end(run_dir);
  dismiss_front_ends(run_dir);
}

}  // namespace

void stop(const config::RunDir& run_dir, std::chrono::nanoseconds wait) {
  const std::optional<pid_t> daemon = run_dir_holder(run_dir);
  if (!daemon && ::access(run_dir.lock().c_str(), W_OK) == 0) return clear_leftovers(run_dir);

  ask_daemon(run_dir, {"POST", "/stop"}, wait);
  if (daemon && !attach::eventually([&] { return run_dir_holder(run_dir) != daemon; }, kExitPatience)) {
    throw Error(fmt::format("the daemon (process {}) has not ended; see its log", *daemon));
  }
}

}  // namespace fairdisk::cli
