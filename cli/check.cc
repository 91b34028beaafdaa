#include <fmt/core.h>

#include "cli/commands.h"
#include "core/base/text.h"
#include "core/config/host_check.h"
#include "core/config/keys.h"
#include "core/config/values.h"
#include "daemon/exports/front_ends.h"
#include "daemon/pool/calibration.h"
#include "daemon/settings/merge.h"
#include "daemon/settings/preflight.h"
#include "daemon/takeover.h"

namespace fairdisk::cli {
namespace {

std::string describe(const store::Survey& survey) {
  using Found = store::Survey::Found;
  if (survey.found == Found::kNothing) return "does not exist yet; `fairdisk serve` will create it";
  if (survey.found == Found::kBlankDevice) return "is blank; `fairdisk serve` will make a pool on it";
  return "holds pool " + survey.label.uuid.text();
}

// The config itself shows what the user has set.
void describe_model(const config::Config& config, const store::Label& label) {
  if (daemon::needs_profile(config, label)) {
    fmt::print(stderr, "`fairdisk serve` will measure the device for the rates that [model] leaves out\n");
  }
  const daemon::Calibration known = daemon::calibrate(config, profile::decode(label.profile));
  if (!known.profile) return;

  std::string taken;
  if (known.kind_source == daemon::Calibration::Source::profile)
    taken += fmt::format(" kind={}", name_of(known.kind));
  for (const daemon::Calibration::Rate& rate : known.keys) {
    if (rate.source == daemon::Calibration::Source::profile)
      taken += fmt::format(" {}={:.0f}", rate.key, rate.value);
  }
  if (!known.qos.read.latency) taken += " rlat=" + config::format_duration(known.profile->read_latency);
  if (!known.qos.write.latency) taken += " wlat=" + config::format_duration(known.profile->write_latency);
  fmt::print(stderr, "from the pool's profile:{} depth={}\n", taken, known.profile->depth);
}

}  // namespace

void check(const std::filesystem::path& config_file, bool takeover) {
  const config::Config file = config::load(config_file);
  const store::Survey survey = daemon::preflight(file);
  daemon::Merged merged = daemon::merge(file, survey.label);
  config::Config& config = merged.config;
  if (takeover) {
    daemon::withhold_unfit(config, daemon::suspect_all(survey.label));
    daemon::check_programs(config);
    return daemon::check_takeover(config, survey.label);
  }
  for (const config::DiskSettings& disk : file.disks) config::check_on_host(file, disk);

  fmt::print(stderr, "{} {}\n", printable(config.device.path.native()), describe(survey));
  for (const store::DiskRecord& disk : daemon::unserved_disks(config, survey.label)) {
    fmt::print(stderr, "disk {} ({}) is not in the config; it will be kept, unserved\n", printable(disk.name),
               config::format_size(disk.size));
  }
  if (merged.withholding) fmt::print(stderr, "{}\n", *merged.withholding);
  for (const std::string& remark : merged.remarks) fmt::print(stderr, "{}\n", printable(remark));
  for (const std::string& difference : merged.differences) fmt::print(stderr, "{}\n", printable(difference));
  describe_model(config, survey.label);
  fmt::print("{}", config::to_toml(config));
}

}  // namespace fairdisk::cli
