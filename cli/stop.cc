#include <fmt/core.h>

#include <algorithm>

#include "attach/records.h"
#include "cli/commands.h"
#include "core/admin/client.h"
#include "core/base/error.h"
#include "core/base/eventually.h"
#include "daemon/run_lock.h"
#include "daemon/shutdown.h"
#include "fuse/launcher.h"

namespace fairdisk::cli {
namespace {

// Twice what the engine and the dismissal of its front ends may take between them.
constexpr std::chrono::seconds kExitTimeout{30};

std::string body_for(daemon::Force force) {
  if (force == daemon::Force::none) return "";
  return force == daemon::Force::all ? R"({"force": true})" : R"({"force": "unmounted"})";
}

void stop_once(const config::RunDir& run_dir, daemon::Force force) {
  const std::optional<pid_t> daemon = daemon::run_dir_holder(run_dir);
  if (!daemon && ::access(run_dir.lock().c_str(), W_OK) == 0) return daemon::clear_leftovers(run_dir, force);

  admin::ask_daemon(run_dir, {"POST", "/stop", body_for(force)});
  if (daemon && !eventually([&] { return daemon::run_dir_holder(run_dir) != daemon; }, kExitTimeout)) {
    throw Error(fmt::format("the daemon (process {}) has not ended; see its log", *daemon));
  }
}

}  // namespace

void stop(const config::RunDir& run_dir, const StopOptions& options) {
  const auto timeout = std::max(options.wait, options.force_after.value_or(options.wait));
  admin::retry_while_busy(timeout, [&](std::chrono::nanoseconds waited) {
    const bool overdue = options.force_after && waited >= *options.force_after;
    stop_once(run_dir, options.force ? daemon::Force::all
                       : overdue     ? daemon::Force::unmounted
                                     : daemon::Force::none);
  });
}

}  // namespace fairdisk::cli
