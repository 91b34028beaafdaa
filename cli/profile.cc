#include <fmt/core.h>

#include "cli/commands.h"
#include "core/base/log.h"
#include "core/config/hwdb.h"
#include "core/config/keys.h"
#include "core/config/values.h"
#include "daemon/pool/calibration.h"
#include "daemon/pool/pool_setup.h"
#include "daemon/settings/preflight.h"

namespace fairdisk::cli {
namespace {

// The targets are comments, since the controller gives up more throughput for one that the user has set.
std::string as_toml(const daemon::Calibration& measured, const profile::Profile& found) {
  std::string text = fmt::format("[model]\nkind = \"{}\"\n", name_of(measured.kind));
  for (const daemon::Calibration::Rate& rate : measured.keys) {
    if (rate.value > 0) text += fmt::format("{} = {:.0f}\n", rate.key, rate.value);
  }
  return text +
         fmt::format(
             "\n# The device is full at a depth of {}, and then meets these latency targets with ease.\n"
             "# Set them only to hold them even at a cost in throughput.\n"
             "# [qos]\n# rlat = \"{}\"\n# wlat = \"{}\"\n",
             found.depth, config::format_duration(found.read_latency),
             config::format_duration(found.write_latency));
}

std::string for_kernel(const daemon::Calibration& measured, const config::Drive& drive,
                       const ProfileOptions& options) {
  const auto keys = options.all_keys ? config::KernelKeys::newest : config::KernelKeys::linux_6_1;
  if (measured.kind == config::ModelKind::caps) {
    log::warn("Linux has only the linear model, which charges this device's middle-sized requests too much");
  }
  if (options.format == ProfileFormat::hwdb) {
    return config::format_hwdb(drive, measured.rates, measured.qos, keys);
  }
  return fmt::format("{}\n{}\n", config::format_linux_model(drive.number, measured.rates, keys),
                     config::format_linux_qos(drive.number, measured.qos));
}

profile::Profile stored_profile(const config::Config& config, const store::Label& label) {
  if (const auto stored = profile::decode(label.profile)) return *stored;
  throw Error(
      fmt::format("{} has not been measured yet; run this without --stored", config.device.path.native()));
}

}  // namespace

void profile_device(const std::filesystem::path& config_file, const ProfileOptions& options) {
  const config::Config config = config::load(config_file);
  const store::Survey survey = daemon::preflight(config);
  const auto effort = options.thorough ? profile::Effort::thorough : profile::Effort::quick;
  const profile::Profile found = options.stored ? stored_profile(config, survey.label)
                                                : daemon::profile_pool(*daemon::open_pool_of(config), effort);

  const daemon::Calibration measured = daemon::calibrate({}, found);
  fmt::print("{}", options.format == ProfileFormat::toml
                       ? as_toml(measured, found)
                       : for_kernel(measured, config::drive_under(config.device.path), options));
}

}  // namespace fairdisk::cli
