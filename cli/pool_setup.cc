#include "cli/pool_setup.h"

#include <algorithm>

#include "cli/by_name.h"
#include "cli/calibration.h"
#include "cli/merge.h"
#include "core/config/host_check.h"
#include "fuse/launcher.h"
#include "nbd/launcher.h"

namespace fairdisk::cli {
namespace {

// Runs `inspect`, and blames the config's [device] table for a mistake that it finds.
template <typename Inspect>
auto at_device(const config::Config& config, Inspect inspect) {
  try {
    return inspect();
  } catch (const UsageError& error) {
    const bool to_be_made = config.device.size && !std::filesystem::exists(config.device.path);
    throw config.source.mistake(to_be_made ? "device.size" : "device.path", error.what());
  }
}

}  // namespace

store::PoolSpec pool_spec(const config::Config& config) {
  return {.path = config.device.path,
          .size = config.device.size,
          .uuid = config.device.uuid,
          .losses = config.run_dir.losses()};
}

store::Survey preflight(const config::Config& config) {
  config::check_on_host(config);
  store::Survey survey = at_device(config, [&] { return store::survey_pool(pool_spec(config)); });
  merge(config, survey.label);       // tries the disks
  tuning_for(config, survey.label);  // tries the plugin
  return survey;
}

void check_programs(const config::Config& config) {
  const auto has_port = [](const config::Disk& disk) { return disk.access.tcp.has_value(); };
  if (config.nbd.server == config::NbdServer::nbdkit || std::ranges::any_of(config.disks, has_port)) {
    nbd::Programs::find(nbd::find_plugin());
  }
  if (config.fuse.mount) fuse::find_front_end().path();
}

void preflight_new_pool(const config::Config& config) {
  if (config.device.uuid) {
    throw config.source.mistake("device.uuid", "no pool is made while this is set; take it out first");
  }
  const store::Label empty = at_device(config, [&] {
    if (!std::filesystem::exists(config.device.path)) return store::survey_pool(pool_spec(config)).label;
    return store::new_label(store::peek_at_device(config.device.path)->size());
  });
  merge(config, empty);  // tries the disks
}

std::vector<store::Disk> unserved_disks(const config::Config& config, const store::Label& label) {
  const ByName served(config.disks);
  std::vector<store::Disk> disks;
  for (const store::Disk& disk : label.disks) {
    if (!served.contains(disk.name)) disks.push_back(disk);
  }
  return disks;
}

}  // namespace fairdisk::cli
