#include "core/base/reclaim.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <fstream>

#include "core/base/log.h"

namespace fairdisk {

// The limit goes first: with one, locking future mappings would make them fail.
void stay_out_of_reclaim() {
  const rlimit unlimited{RLIM_INFINITY, RLIM_INFINITY};
  if (::prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) != 0 || ::setrlimit(RLIMIT_MEMLOCK, &unlimited) != 0 ||
      ::mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) != 0) {
    log::debug("not permitted to stay out of memory reclaim");
    return;
  }
  // We are often the largest process, and to kill us frees nothing: dirty pages could then not be written.
  std::ofstream("/proc/self/oom_score_adj") << "-1000";
}

bool is_out_of_reclaim() { return ::prctl(PR_GET_IO_FLUSHER, 0, 0, 0, 0) == 1; }

}  // namespace fairdisk
