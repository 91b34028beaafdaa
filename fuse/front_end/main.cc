// fairdisk-fuse RUN_DIR DIRECTORY: shows the disks as files. `fairdisk serve` starts it, with a connection
// to itself as standard input.
#include <fcntl.h>
#include <sys/prctl.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "core/base/log.h"
#include "core/base/reclaim.h"
#include "fuse/control.h"
#include "fuse/front_end/server.h"

namespace fairdisk::fuse {
namespace {

int serve(const config::RunDir& run_dir, const std::filesystem::path& directory) {
  Fd daemon(::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0));
  bool mounted = false;
  try {
    if (std::freopen("/dev/null", "r", stdin) == nullptr) throw SystemError("cannot open /dev/null");
    std::filesystem::current_path("/");
    ::prctl(PR_SET_NAME, kProgram);  // also if it was started through /proc
    std::signal(SIGPIPE, SIG_IGN);
    stay_out_of_reclaim();
    Server server(run_dir, directory, daemon);
    mounted = true;
    server.run();
    return EXIT_SUCCESS;
  } catch (const std::exception& error) {
    if (mounted) {
      log::error("the FUSE front end has failed: {}", error.what());
    } else {
      report_failure(daemon.get(), error.what());
    }
    return EXIT_FAILURE;
  }
}

}  // namespace
}  // namespace fairdisk::fuse

int main(int argc, char** argv) {
  if (argc == 3) return fairdisk::fuse::serve(fairdisk::config::RunDir(argv[1]), argv[2]);
  std::fputs("fairdisk-fuse is started by `fairdisk serve`; set fuse.mount in its config\n", stderr);
  return 2;
}
