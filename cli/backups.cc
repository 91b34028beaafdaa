// The commands for backups.

#include <csignal>

#include "backup/import.h"
#include "cli/assignments.h"
#include "cli/commands.h"
#include "cli/progress_bar.h"
#include "core/base/error.h"

namespace fairdisk::cli {
namespace {

volatile std::sig_atomic_t interrupted = 0;

// So that an unfinished image is removed. A second signal ends the process.
void defer_interruptions() {
  struct sigaction action{};
  action.sa_handler = [](int) { interrupted = 1; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  for (const int number : {SIGINT, SIGTERM}) ::sigaction(number, &action, nullptr);
}

}  // namespace

void export_disk(const config::RunDir& run_dir, const backup::ExportRequest& request) {
  for (const int number : {SIGPIPE, SIGXFSZ}) std::signal(number, SIG_IGN);
  if (!request.is_to_pipe()) defer_interruptions();
  ProgressBar bar;
  backup::export_disk(run_dir, request, [&bar](std::uint64_t done, std::uint64_t all) {
    if (interrupted != 0) throw Error("the export was interrupted; run it again");
    bar.show(done, all);
  });
}

void import_disk(const config::RunDir& run_dir, const std::string& name, const ImportOptions& options,
                 const std::map<std::string, std::string>& keys,
                 const std::vector<std::string>& assignments) {
  ProgressBar bar;
  backup::import_disk(run_dir, {name, options.source, parse_assignments(assignments, keys), options.raw},
                      std::bind_front(&ProgressBar::show, &bar));
}

}  // namespace fairdisk::cli
