#include "core/config/run_dir.h"

#include <sys/un.h>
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

// No disk's name starts with a dot.
std::filesystem::path RunDir::short_disk_socket(std::string_view name, const Uuid& disk) const {
  constexpr std::size_t kDigits = 13;
  const auto fits = [](const std::filesystem::path& path) {
    return path.native().size() < sizeof(sockaddr_un::sun_path);
  };
  std::filesystem::path full = disk_socket(name);
  if (fits(full)) return full;
  std::filesystem::path alias = disks() / ("." + disk.text().substr(0, kDigits));
  return fits(alias) ? alias : full;
}

}  // namespace fairdisk::config
