#include "daemon/settings/preflight.h"

#include "core/base/by_name.h"
#include "core/config/host_check.h"
#include "daemon/pool/calibration.h"
#include "daemon/pool/pool_setup.h"
#include "daemon/settings/merge.h"

namespace fairdisk::daemon {

store::Survey preflight(const config::Config& config) {
  store::Survey survey = survey_pool_of(config);
  const ByName stored(survey.label.disks);
  for (const config::DiskSettings& disk : config.disks) {
    if (!stored.contains(disk.name)) config::check_on_host(config, disk);
  }
  merge(config, survey.label);       // tries the disks
  tuning_for(config, survey.label);  // tries the plugin
  return survey;
}

std::map<std::string, std::string> withhold_unfit(config::Config& config,
                                                  const std::map<std::string, std::string>& suspects) {
  std::map<std::string, std::string> unfit;
  for (const config::DiskSettings& disk : config.disks) {
    try {
      if (suspects.contains(disk.name)) config::check_on_host(disk);
    } catch (const UsageError& error) {
      unfit.emplace(disk.name, error.what());
    }
  }
  std::erase_if(config.disks, [&](const config::DiskSettings& disk) { return unfit.contains(disk.name); });
  return unfit;
}

std::map<std::string, std::string> suspect_all(const store::Label& label) {
  std::map<std::string, std::string> suspects;
  for (const store::DiskRecord& disk : label.disks) suspects.emplace(disk.name, "");
  return suspects;
}

std::vector<store::DiskRecord> unserved_disks(const config::Config& config, const store::Label& label) {
  const ByName served(config.disks);
  std::vector<store::DiskRecord> disks;
  for (const store::DiskRecord& disk : label.disks) {
    if (!served.contains(disk.name)) disks.push_back(disk);
  }
  return disks;
}

}  // namespace fairdisk::daemon
