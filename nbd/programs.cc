#include "core/base/error.h"
#include "core/base/process.h"
#include "nbd/launcher.h"

namespace fairdisk::nbd {

Programs::Programs() : plugin_(FAIRDISK_PLUGIN, FAIRDISK_COMMAND_TO_PLUGIN) {}

std::filesystem::path Programs::nbdkit() {
  if (const auto found = find_program("nbdkit")) return *found;
  throw Error("cannot find nbdkit in PATH; install it (on Debian: apt-get install nbdkit)");
}

void Programs::check() const {
  nbdkit();
  plugin();
}

}  // namespace fairdisk::nbd
