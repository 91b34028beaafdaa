#include "cli/calibration.h"

#include <algorithm>
#include <array>

#include "cli/figures.h"
#include "core/base/log.h"
#include "core/config/keys.h"
#include "core/control/cost_model.h"
#include "core/plugin/cost_plugin.h"
#include "core/profile/space.h"
#include "core/store/identity.h"

namespace fairdisk::cli {
namespace {

using config::Model;
using config::ModelKind;
using control::DeviceRates;
using Source = Calibration::Source;

// Policy "none" needs no model to decide anything, but its requests are accounted like any others.
// These are the rates of a plain SATA SSD.
constexpr DeviceRates kNominalRates{
    .rbps = 500e6, .rseqiops = 50e3, .rrandiops = 50e3, .wbps = 500e6, .wseqiops = 50e3, .wrandiops = 50e3};

struct RateKey {
  const char* name;
  std::optional<double> Model::* given;
  double DeviceRates::* rate;
};

constexpr std::array kRateKeys{
    RateKey{"rbps", &Model::rbps, &DeviceRates::rbps},
    RateKey{"rseqiops", &Model::rseqiops, &DeviceRates::rseqiops},
    RateKey{"rrandiops", &Model::rrandiops, &DeviceRates::rrandiops},
    RateKey{"wbps", &Model::wbps, &DeviceRates::wbps},
    RateKey{"wseqiops", &Model::wseqiops, &DeviceRates::wseqiops},
    RateKey{"wrandiops", &Model::wrandiops, &DeviceRates::wrandiops},
    RateKey{"flushiops", &Model::flushiops, &DeviceRates::flushiops},
    RateKey{"trimiops", &Model::trimiops, &DeviceRates::trimiops},
    RateKey{"zerobps", &Model::zerobps, &DeviceRates::zerobps},
};

ModelKind kind_of(const profile::Profile& measured) {
  return measured.kind == profile::Kind::caps ? ModelKind::caps : ModelKind::linear;
}

std::shared_ptr<const control::CostModel> cost_model(const config::Config& config, const Calibration& known) {
  if (known.kind == ModelKind::linear) return control::linear_model(known.rates);
  if (known.kind == ModelKind::caps) return control::caps_model(known.rates);
  try {
    return plugin::load_cost_model(config.model.plugin.value_or(""), config.model.argument.value_or(""),
                                   known.rates);
  } catch (const UsageError& error) {
    throw config.source.mistake("model.plugin", error.what());
  }
}

}  // namespace

Source source_of(bool given, bool measured) {
  if (given) return Source::config;
  return measured ? Source::profile : Source::fallback;
}

const char* name_of(Source source) {
  switch (source) {
    case Source::config: return "config";
    case Source::profile: return "profile";
    case Source::fallback: return "default";
  }
  return "unknown";
}

Calibration calibrate(const config::Config& config, const std::optional<profile::Profile>& measured) {
  const Model& model = config.model;
  Calibration known{.kind = model.kind.value_or(measured ? kind_of(*measured) : ModelKind::linear),
                    .kind_source = source_of(model.kind.has_value(), measured.has_value()),
                    .rates = model.rates(measured ? measured->rates : kNominalRates),
                    .qos = config.qos,
                    .profile = measured};
  for (const RateKey& key : kRateKeys) {
    const double value = known.rates.*key.rate;
    known.keys.push_back({key.name, value, source_of((model.*key.given).has_value(), measured && value > 0)});
  }
  if (measured) {
    known.qos.read.measured = measured->read_latency;
    known.qos.write.measured = measured->write_latency;
  }
  return known;
}

control::Tuning tuning_for(const config::Config& config, const store::Label& label) {
  const Calibration known = calibrate(config, profile::decode(label.profile));
  return {.model = cost_model(config, known),
          .qos = known.qos,
          .depth = known.profile ? known.profile->depth : 0};
}

bool needs_profile(const config::Config& config, const store::Label& label) {
  const auto in_device_time = [](const config::Party& party) { return config::needs_model(party.sla); };
  return (config.policy != control::PolicyKind::none ||
          std::ranges::any_of(parties_of(config), in_device_time)) &&
         !config.model.complete() && !profile::decode(label.profile);
}

profile::Profile profile_pool(store::Pool& pool, profile::Effort effort) {
  log::info("measuring {}, which takes {}; no disk's data is touched", pool.device().path.native(),
            effort == profile::Effort::quick ? "up to 20 s" : "4 to 25 minutes");
  const store::Label label = pool.label();
  const auto target = profile::open_target(pool.device(), profile::spare_extents(label));
  const profile::Profile measured =
      profile::measure(*target, label, effort, [](std::string_view step) { log::info("step {}", step); });
  store::Attributes stored = profile::encode(measured);
  stored[kMeasuredDevice] = store::device_identity(pool.device().path);
  pool.apply({.profile = stored});

  const DeviceRates& rates = measured.rates;
  log::info("stored the profile: reads {}/s and {:.0f} random IOPS, writes {}/s and {:.0f}; model {}",
            rough_size(rates.rbps), rates.rrandiops, rough_size(rates.wbps), rates.wrandiops,
            name_of(kind_of(measured)));
  return measured;
}

}  // namespace fairdisk::cli
