#include <fmt/core.h>

#include "cli/commands.h"
#include "cli/pool_setup.h"
#include "core/base/text.h"
#include "core/config/values.h"

namespace fairdisk::cli {
namespace {

std::string describe(const store::Survey& survey) {
  using Found = store::Survey::Found;
  if (survey.found == Found::kNothing) return "does not exist yet; `fairdisk serve` will create it";
  if (survey.found == Found::kBlankDevice) return "is blank; `fairdisk serve` will make a pool on it";
  return "holds pool " + survey.label.uuid.text();
}

}  // namespace

void check(const std::filesystem::path& config_file) {
  const config::Config config = config::load(config_file);
  const store::Survey survey = preflight(config);

  fmt::print(stderr, "{} {}\n", printable(config.device.path.native()), describe(survey));
  for (const store::Disk& disk : unserved_disks(config, survey.label)) {
    fmt::print(stderr, "disk {} ({}) is not in the config; it will be kept, unserved\n", printable(disk.name),
               config::format_size(disk.size));
  }
  fmt::print("{}", config::to_toml(config));
}

}  // namespace fairdisk::cli
