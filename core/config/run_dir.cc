#include "core/config/run_dir.h"

#include <unistd.h>

#include <cstdlib>

namespace fairdisk::config {
namespace {

std::filesystem::path from_environment(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

}  // namespace

RunDir RunDir::standard() {
  if (const auto chosen = from_environment("FAIRDISK_RUN_DIR"); !chosen.empty()) {
    return RunDir(std::filesystem::absolute(chosen));
  }
  if (::geteuid() == 0) return RunDir("/run/fairdisk");
  if (const auto session = from_environment("XDG_RUNTIME_DIR"); session.is_absolute()) {
    return RunDir(session / "fairdisk");
  }
  return RunDir("/tmp/fairdisk-" + std::to_string(::geteuid()));
}

}  // namespace fairdisk::config
