#include <fmt/core.h>

#include "cli/commands.h"
#include "cli/figures.h"
#include "cli/pool_setup.h"
#include "core/base/text.h"

namespace fairdisk::cli {

void init(const std::filesystem::path& config_file, bool force) {
  const config::Config config = config::load(config_file);
  preflight_new_pool(config);
  const store::Label label = store::init_pool(pool_spec(config), force)->label();
  fmt::print("made pool {} on {}, with {} for disks\n", label.uuid.text(),
             printable(config.device.path.native()), rough_size(static_cast<double>(label.capacity())));
}

}  // namespace fairdisk::cli
