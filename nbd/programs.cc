#include <fmt/core.h>

#include "core/base/error.h"
#include "core/base/process.h"
#include "nbd/launcher.h"

namespace fairdisk::nbd {
namespace {

namespace fs = std::filesystem;

fs::path find_plugin() {
  const fs::path home = fs::read_symlink("/proc/self/exe").parent_path();
  const fs::path installed = (home / FAIRDISK_COMMAND_TO_PLUGIN).lexically_normal();
  for (const fs::path& directory : {home, installed}) {
    if (fs::exists(directory / FAIRDISK_PLUGIN)) return directory / FAIRDISK_PLUGIN;
  }
  throw Error(fmt::format("cannot find {} in {} or {}; build or install it with the fairdisk command",
                          FAIRDISK_PLUGIN, home.string(), installed.string()));
}

}  // namespace

Programs Programs::find() {
  const std::optional<fs::path> nbdkit = find_program("nbdkit");
  if (!nbdkit) throw Error("cannot find nbdkit in PATH; install it (on Debian: apt-get install nbdkit)");
  return {*nbdkit, find_plugin()};
}

}  // namespace fairdisk::nbd
