#include "core/profile/profile.h"

#include <doctest/doctest.h>

namespace fairdisk::profile {
namespace {

// Pools hold these for good.
store::Attributes stored() {
  return {{"kind", "caps"},    {"rbps", "2000000000"}, {"rseqiops", "2"},   {"rrandiops", "3"},
          {"wbps", "4"},       {"wseqiops", "5"},      {"wrandiops", "6"},  {"flushiops", "7"},
          {"trimiops", "0"},   {"depth", "8"},         {"rlat_us", "5000"}, {"wlat_us", "9000"},
          {"thorough", "true"}};
}

TEST_CASE("a stored profile reads back, whatever else is stored with it") {
  store::Attributes settings = stored();
  settings["from-a-later-version"] = "?";
  const Profile profile = decode(settings).value_or(Profile{});
  CHECK(profile.kind == Kind::caps);
  CHECK(profile.rates.rbps == 2e9);
  CHECK(profile.write_latency == std::chrono::milliseconds(9));
  settings = stored();
  settings["zerobps"] = "0";  // which a profile may lack
  CHECK(encode(profile) == settings);
}

TEST_CASE("a profile with a missing or absurd value counts as none") {
  CHECK(!decode({}));
  for (const char* key : {"kind", "rbps", "wrandiops", "depth", "rlat_us"}) {
    for (const char* value : {"", "0", "-1", "nan", "inf", "1e99", "12x"}) {
      store::Attributes settings = stored();
      settings[key] = value;
      CHECK(!decode(settings));
    }
  }
}

}  // namespace
}  // namespace fairdisk::profile
