// What control is told about the device: the pool's stored profile, with the user's keys in place of its own.
#pragma once

#include <optional>
#include <vector>

#include "core/config/config.h"
#include "core/profile/profiler.h"
#include "core/store/pool.h"

namespace fairdisk::cli {

// Among a stored profile's keys: see store::device_identity().
inline constexpr const char* kMeasuredDevice = "device";

struct Calibration {
  enum class Source : std::uint8_t { config, profile, fallback };

  // One key of [model], for display. A rate of 0 is left to the cost model to estimate.
  struct Rate {
    const char* key;
    double value;
    Source source;
  };

  config::ModelKind kind = config::ModelKind::linear;
  Source kind_source = Source::fallback;
  control::DeviceRates rates;
  std::vector<Rate> keys;
  control::Qos qos;
  std::optional<profile::Profile> profile;  // the stored one
};

Calibration::Source source_of(bool given, bool measured);
const char* name_of(Calibration::Source source);

// Rates that neither gives are those of a plain SSD.
Calibration calibrate(const config::Config& config, const std::optional<profile::Profile>& measured);

// From the config and the profile that the label holds. Loads the plugin, if there is one.
control::Tuning tuning_for(const config::Config& config, const store::Label& label);

// Whether the config leaves out rates that its policy or its SLAs need, and the pool has no profile to give
// them.
bool needs_profile(const config::Config& config, const store::Label& label);

// Measures the device, logging its progress, and stores the result. No engine may be using the pool.
profile::Profile profile_pool(store::Pool& pool, profile::Effort effort);

}  // namespace fairdisk::cli
