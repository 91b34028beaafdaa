#include <fmt/core.h>

#include "cli/commands.h"
#include "cli/duration_option.h"
#include "cli/plot_file.h"
#include "core/base/log.h"
#include "core/config/values.h"
#include "core/profile/space.h"
#include "core/tune/report.h"
#include "daemon/pool/calibration.h"
#include "daemon/pool/pool_setup.h"
#include "daemon/settings/preflight.h"

namespace fairdisk::cli {
namespace {

// A step must hold at least one of the controller's periods. The upper bound only catches a wrong unit.
constexpr control::Duration kShortestStep = std::chrono::milliseconds(100);
constexpr control::Duration kLongestStep = std::chrono::hours(1);

std::optional<control::Duration> step_of(const TuneOptions& options) {
  if (options.step.empty()) return std::nullopt;
  return duration_option("--step", options.step, kShortestStep, kLongestStep);
}

tune::Findings sweep_pool(const config::Config& config, std::optional<control::Duration> step) {
  const std::unique_ptr<store::Pool> pool = daemon::open_pool_of(config);
  if (daemon::needs_profile(config, pool->label())) daemon::profile_pool(*pool, profile::Effort::quick);

  log::info("tuning {}; no disk's data is touched", config.device.path.native());
  if (!pool->device().direct) log::warn("without O_DIRECT this times the page cache, and not the device");
  const store::Label label = pool->label();
  const auto target = profile::open_target(pool->device(), profile::spare_extents(label));
  const profile::Space space = profile::prepare_space(*target, label);
  tune::Findings findings = tune::sweep(*target, space.islands, daemon::tuning_for(config, label), step,
                                        [](std::string_view next) { log::info("{}", next); });
  profile::clean(*target, space.dirty());
  return findings;
}

}  // namespace

void tune_device(const std::filesystem::path& config_file, const TuneOptions& options) {
  const std::optional<control::Duration> step = step_of(options);
  config::Config config = config::load(config_file);
  config.policy = control::PolicyKind::iocost;  // which is what [qos] is for, and needs a true model
  daemon::preflight(config);
  check_plot_file(options.plot);

  const tune::Findings findings = sweep_pool(config, step);
  fmt::print("{}", tune::to_toml(findings));
  write_plot(options.plot, tune::to_chart(findings, config.device.path.native()));
  log::info("drew the trade-off in {}", options.plot);
}

}  // namespace fairdisk::cli
