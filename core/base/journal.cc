#include "core/base/journal.h"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>

namespace fairdisk {

bool stderr_is_journal() {
  const char* stream = std::getenv("JOURNAL_STREAM");
  struct stat ours{};
  return stream != nullptr && ::fstat(STDERR_FILENO, &ours) == 0 &&
         stream == fmt::format("{}:{}", ours.st_dev, ours.st_ino);
}

}  // namespace fairdisk
