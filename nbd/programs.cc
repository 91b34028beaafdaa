#include "core/base/error.h"
#include "core/base/process.h"
#include "nbd/launcher.h"

namespace fairdisk::nbd {

Programs Programs::find() {
  const std::optional<std::filesystem::path> nbdkit = find_program("nbdkit");
  if (!nbdkit) throw Error("cannot find nbdkit in PATH; install it (on Debian: apt-get install nbdkit)");
  Companion plugin(FAIRDISK_PLUGIN, FAIRDISK_COMMAND_TO_PLUGIN);
  plugin.path();  // which throws if it is missing
  return {*nbdkit, std::move(plugin)};
}

}  // namespace fairdisk::nbd
