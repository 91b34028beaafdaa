// Sends a sanitizer's reports to files in FINDINGS, where they are seen even if nobody waits for the process.
#include <stdlib.h>
#include <unistd.h>

// The runtime gives up on a directory that it cannot reach, as may happen when a test changes user.
static const char* options(void) {
  return access(FINDINGS, W_OK) == 0 ? OPTIONS ":log_path='" FINDINGS "/report'" : OPTIONS;
}

const char* __asan_default_options(void) { return options(); }
const char* __tsan_default_options(void) { return options(); }
const char* __ubsan_default_options(void) { return options(); }

// libstdc++ is not instrumented, so TSan cannot see the count that orders the last release of an exception.
const char* __tsan_default_suppressions(void) {
  return "race:std::__exception_ptr::exception_ptr::_M_release";
}

// nbdkit preloads the runtime for our plugin. That, and its options, are not for the programs that it starts.
__attribute__((constructor)) static void stop_preloading(void) {
  if (!getenv("LD_PRELOAD")) return;
  unsetenv("LD_PRELOAD");
  unsetenv("ASAN_OPTIONS");
}
