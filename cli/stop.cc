#include <fmt/core.h>

#include <algorithm>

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
void clear_leftovers(const config::RunDir& run_dir, Force force) {
  const Fd lock = claim_run_dir(run_dir);
  attach::Records records(run_dir.attached());
  records.recover(std::nullopt);
  if (const auto names = records.names(); !names.empty()) {
    throw Error(fmt::format(
        "disk {} is attached, and no daemon runs to flush it; start `fairdisk serve`, and then stop again",
        names.front()));
  }
  if (force == Force::none && writer_waits(run_dir)) {
    throw Busy(
        "a client that may have writes in hand waits for a daemon; start `fairdisk serve`, or cut it off "
        "with --force");
  }
  fuse::stop_front_end(run_dir);
  dismiss_front_ends(run_dir);
}

std::string body_for(Force force) {
  if (force == Force::none) return "";
  return force == Force::all ? R"({"force": true})" : R"({"force": "unmounted"})";
}

void stop_once(const config::RunDir& run_dir, Force force) {
  const std::optional<pid_t> daemon = run_dir_holder(run_dir);
  if (!daemon && ::access(run_dir.lock().c_str(), W_OK) == 0) return clear_leftovers(run_dir, force);

  ask_daemon(run_dir, {"POST", "/stop", body_for(force)});
  if (daemon && !attach::eventually([&] { return run_dir_holder(run_dir) != daemon; }, kExitPatience)) {
    throw Error(fmt::format("the daemon (process {}) has not ended; see its log", *daemon));
  }
}

}  // namespace

void stop(const config::RunDir& run_dir, const StopOptions& options) {
  const auto patience = std::max(options.wait, options.force_after.value_or(options.wait));
  retry_while_busy(patience, [&](std::chrono::nanoseconds waited) {
    const bool overdue = options.force_after && waited >= *options.force_after;
    stop_once(run_dir, options.force ? Force::all : overdue ? Force::unmounted : Force::none);
  });
}

}  // namespace fairdisk::cli
