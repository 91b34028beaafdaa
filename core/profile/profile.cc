#include "core/profile/profile.h"

#include <fmt/core.h>

#include <array>
#include <charconv>

namespace fairdisk::profile {
namespace {

using control::DeviceRates;
using Microseconds = std::chrono::duration<double, std::micro>;

// Far beyond any device, and far from overflowing anything.
constexpr double kLargestRate = 1e15;
constexpr double kLargestCount = 1e9;

struct RateKey {
  const char* name;
  double DeviceRates::* rate;
  bool needed = true;
};

constexpr std::array kRateKeys{
    RateKey{"rbps", &DeviceRates::rbps},
    RateKey{"rseqiops", &DeviceRates::rseqiops},
    RateKey{"rrandiops", &DeviceRates::rrandiops},
    RateKey{"wbps", &DeviceRates::wbps},
    RateKey{"wseqiops", &DeviceRates::wseqiops},
    RateKey{"wrandiops", &DeviceRates::wrandiops},
    RateKey{"flushiops", &DeviceRates::flushiops, false},
    RateKey{"trimiops", &DeviceRates::trimiops, false},
    RateKey{"zerobps", &DeviceRates::zerobps, false},
};

std::string_view text(const store::Attributes& settings, const char* key) {
  const auto found = settings.find(key);
  return found == settings.end() ? std::string_view() : found->second;
}

// Zero, unless it is a number from 1 to `largest`.
double number(std::string_view text, double largest) {
  double value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  return error == std::errc() && end == text.end() && value >= 1 && value <= largest ? value : 0;
}

std::string whole(double value) { return fmt::format("{:.0f}", value); }

}  // namespace

store::Attributes encode(const Profile& profile) {
  store::Attributes settings{{"kind", profile.kind == Kind::caps ? "caps" : "linear"},
                             {"depth", whole(profile.depth)},
                             {"rlat_us", whole(Microseconds(profile.read_latency).count())},
                             {"wlat_us", whole(Microseconds(profile.write_latency).count())},
                             {"thorough", profile.thorough ? "true" : "false"}};
  for (const RateKey& key : kRateKeys) settings[key.name] = whole(profile.rates.*key.rate);
  return settings;
}

std::optional<Profile> decode(const store::Attributes& settings) {
  const auto count = [&](const char* key) {
    return static_cast<std::uint32_t>(number(text(settings, key), kLargestCount));
  };
  const std::string_view kind = text(settings, "kind");
  if (kind != "linear" && kind != "caps") return std::nullopt;
  if (count("depth") == 0 || count("rlat_us") == 0 || count("wlat_us") == 0) return std::nullopt;

  Profile profile{.kind = kind == "caps" ? Kind::caps : Kind::linear,
                  .depth = count("depth"),
                  .read_latency = std::chrono::microseconds(count("rlat_us")),
                  .write_latency = std::chrono::microseconds(count("wlat_us")),
                  .thorough = text(settings, "thorough") == "true"};
  for (const RateKey& key : kRateKeys) {
    profile.rates.*key.rate = number(text(settings, key.name), kLargestRate);
    if (key.needed && profile.rates.*key.rate == 0) return std::nullopt;
  }
  return profile;
}

}  // namespace fairdisk::profile
