#include "daemon/pool/pool_setup.h"

#include <fmt/core.h>

#include "core/base/log.h"
#include "core/store/identity.h"
#include "daemon/pool/calibration.h"
#include "daemon/pool/known_pools.h"

namespace fairdisk::daemon {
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

void check_lasting(const config::Config& config) {
  if (config.device.ephemeral || !store::is_in_memory(config.device.path)) return;
  throw config.source.mistake("device.path", config.device.path.native() +
                                                 " is in memory, and would be gone after a reboot; choose a "
                                                 "path on a drive, or set device.ephemeral = true");
}

void check_known(const config::Config& config, const store::Survey& survey) {
  using Found = store::Survey::Found;
  const std::optional<Uuid> known = known_pool(config);
  if (!known || config.device.uuid) return;
  const std::string start = fmt::format("{} served pool {} from {}, which", config.source.file, known->text(),
                                        config.device.path.native());
  if (survey.found == Found::kPool && survey.label.uuid != known) {
    throw Error(fmt::format(
        "{0} now holds pool {1}; put the right one there, or accept this one with `fairdisk init {2}`", start,
        survey.label.uuid.text(), config.source.file));
  }
  if (survey.found == Found::kPool || config.device.ephemeral) return;
  throw Error(fmt::format("{} {}; put the pool back, or start afresh with `fairdisk init {}`", start,
                          survey.found == Found::kNothing ? "is gone" : "is now blank", config.source.file));
}

// A copy of a pool brings its profile along.
bool has_foreign_profile(const config::Config& config, const store::Label& label) {
  const auto device = label.profile.find(kMeasuredDevice);
  return device != label.profile.end() && device->second != store::device_identity(config.device.path);
}

}  // namespace

store::PoolSpec pool_spec(const config::Config& config) {
  return {.path = config.device.path,
          .size = config.device.size,
          .uuid = config.device.uuid,
          .losses = config.run_dir.losses()};
}

store::Survey survey_pool_of(const config::Config& config) {
  check_lasting(config);
  store::Survey survey = at_device(config, [&] { return store::survey_pool(pool_spec(config)); });
  check_known(config, survey);
  if (has_foreign_profile(config, survey.label)) survey.label.profile.clear();
  return survey;
}

std::unique_ptr<store::Pool> open_pool_of(const config::Config& config) {
  std::unique_ptr<store::Pool> pool = store::open_pool(pool_spec(config));
  store::Label label = pool->label();
  remember_pool(config, label.uuid);
  if (has_foreign_profile(config, label)) {
    log::info("the pool's profile is that of another device, and is dropped");
    label.profile.clear();
  }
  if (!label.profile.empty())
    label.profile.emplace(kMeasuredDevice, store::device_identity(config.device.path));
  pool->apply({.profile = label.profile});
  return pool;
}

store::Label survey_new_pool_of(const config::Config& config) {
  if (config.device.uuid) {
    throw config.source.mistake("device.uuid", "no pool is made while this is set; take it out first");
  }
  check_lasting(config);
  return at_device(config, [&] {
    if (!std::filesystem::exists(config.device.path)) return store::survey_pool(pool_spec(config)).label;
    return store::new_label(store::peek_at_device(config.device.path)->size());
  });
}

}  // namespace fairdisk::daemon
