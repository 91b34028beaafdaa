#include "core/base/error.h"
#include "core/base/process.h"
#include "nbd/launcher.h"

namespace fairdisk::nbd {

Companion find_plugin() { return {FAIRDISK_PLUGIN, FAIRDISK_COMMAND_TO_PLUGIN}; }

Programs Programs::find(const Companion& plugin) {
  const std::optional<std::filesystem::path> nbdkit = find_program("nbdkit");
  if (!nbdkit) throw Error("cannot find nbdkit in PATH; install it (on Debian: apt-get install nbdkit)");
  plugin.path();  // which throws if it is missing
  return {*nbdkit, plugin};
}

}  // namespace fairdisk::nbd
