#include <fmt/core.h>

#include "cli/commands.h"
#include "core/base/figures.h"
#include "core/base/text.h"
#include "daemon/pool/known_pools.h"
#include "daemon/pool/pool_setup.h"
#include "daemon/settings/merge.h"

namespace fairdisk::cli {
namespace {

// One that the config would refuse, as it has known another there.
std::optional<Uuid> strange_pool(const config::Config& config) {
  const std::optional<Uuid> known = daemon::known_pool(config);
  if (!known || config.device.uuid) return std::nullopt;
  const store::Survey survey = store::survey_pool(daemon::pool_spec(config));
  const bool strange = survey.found == store::Survey::Found::kPool && survey.label.uuid != known;
  return strange ? std::optional(survey.label.uuid) : std::nullopt;
}

}  // namespace

void init(const std::filesystem::path& config_file, bool force) {
  const config::Config config = config::load(config_file);
  const std::string device = printable(config.device.path.native());
  if (const std::optional<Uuid> pool = force ? std::nullopt : strange_pool(config)) {
    daemon::remember_pool(config, *pool);
    if (daemon::known_pool(config) != pool) throw Error("the pool is not accepted");
    return fmt::print("accepted pool {} on {}, as it is\n", pool->text(), device);
  }
  daemon::merge(config, daemon::survey_new_pool_of(config));  // tries the disks
  const store::Label label = store::init_pool(daemon::pool_spec(config), force)->label();
  daemon::remember_pool(config, label.uuid);
  fmt::print("made pool {} on {}, with {} for disks\n", label.uuid.text(), device,
             rough_size(static_cast<double>(label.capacity())));
  if (label.freed.empty()) return;
  fmt::print("{} may still hold old data, which `fairdisk serve` will erase\n",
             rough_size(static_cast<double>(store::granules_in(label.freed) * store::kGranule)));
}

}  // namespace fairdisk::cli
