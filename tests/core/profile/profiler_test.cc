#include "core/profile/profiler.h"

#include <doctest/doctest.h>

#include "tests/core/profile/modelled.h"

namespace fairdisk::profile {
namespace {

using namespace std::chrono_literals;
using sim::CloudVolume;
using sim::DeviceSpec;
using sim::HardDisk;
using sim::Ssd;

constexpr Ssd kFastSsd{.channels = 32, .read_base = 80us, .read_page = 40us, .command = 500us};

doctest::Approx near(double value) { return doctest::Approx(value).epsilon(0.1).scale(0); }

Profile measure(ModelledTarget& target, const store::Label& label, Effort effort = Effort::quick) {
  return measure(target, label, effort, [](std::string_view) {});
}

Profile profile_of(const DeviceSpec& device) {
  ModelledTarget target(device);
  return measure(target, empty_pool());
}

void check_rates(const control::DeviceRates& found, const control::DeviceRates& truth) {
  CHECK(found.rbps == near(truth.rbps));
  CHECK(found.rseqiops == near(truth.rseqiops));
  CHECK(found.rrandiops == near(truth.rrandiops));
  CHECK(found.wbps == near(truth.wbps));
  CHECK(found.wseqiops == near(truth.wseqiops));
  CHECK(found.wrandiops == near(truth.wrandiops));
  CHECK(found.flushiops == near(truth.flushiops));
  CHECK(found.trimiops == near(truth.trimiops));
}

TEST_CASE("every rate is found within 10%, in an empty pool and in a small full one") {
  for (const DeviceSpec& device : std::vector<DeviceSpec>{Ssd{}, HardDisk{}, CloudVolume{}}) {
    for (const double slowdown : {1, 3}) {
      for (const store::Label& label : {empty_pool(), full_pool()}) {
        INFO("device ", device.index(), ", slowed by ", slowdown, ", disks ", label.disks.size());
        ModelledTarget target(device, slowdown);
        const Profile found = measure(target, label);
        check_rates(found.rates, sim::true_rates(device, 1 / slowdown));
        CHECK((found.kind == Kind::caps) == std::holds_alternative<CloudVolume>(device));
        CHECK(target.elapsed() < 16s);
      }
    }
  }
}

TEST_CASE("a drive that zeroes block by block is found out, and no other") {
  ModelledTarget target(Ssd{});
  target.zerobps = 50e6;
  CHECK(measure(target, empty_pool()).rates.zerobps == near(50e6));
  CHECK(profile_of(Ssd{}).rates.zerobps == 0);
}

TEST_CASE("holes do not pass for speed") {
  for (const DeviceSpec& device : std::vector<DeviceSpec>{Ssd{}, HardDisk{}}) {
    ModelledTarget target(device);
    target.sparse = true;
    check_rates(measure(target, empty_pool()).rates, sim::true_rates(device));
  }
}

TEST_CASE("the depth is the least that fills the device") {
  CHECK(profile_of(HardDisk{}).depth == 1);
  CHECK(profile_of(Ssd{}).depth == 4);
  CHECK(profile_of(Ssd{.channels = 11}).depth <= 12);
  CHECK(profile_of(CloudVolume{.round_trip = 10ms}).depth >= 29);

  const Profile fast = profile_of(kFastSsd);
  CHECK(fast.depth >= 32);
  CHECK(fast.depth <= 40);
  CHECK(fast.rates.rrandiops == near(sim::true_rates(kFastSsd).rrandiops));
}

TEST_CASE("latency targets are generous") {
  const Profile ssd = profile_of(Ssd{});
  CHECK((ssd.read_latency >= 5ms && ssd.read_latency <= 7ms));
  CHECK((ssd.write_latency >= 10ms && ssd.write_latency <= 12ms));
  const Profile disk = profile_of(HardDisk{});
  CHECK((disk.read_latency >= 45ms && disk.read_latency <= 60ms));
  CHECK(profile_of(kFastSsd).read_latency == 5ms);
}

TEST_CASE("a very slow device takes no more than 20 s, and gives a profile that can be stored") {
  for (const DeviceSpec& device : std::vector<DeviceSpec>{Ssd{}, HardDisk{}, CloudVolume{}}) {
    for (const double slowdown : {10, 30}) {
      INFO("device ", device.index(), ", slowed by ", slowdown);
      ModelledTarget target(device, slowdown);
      const Profile found = measure(target, empty_pool());
      CHECK(target.elapsed() < 20s);
      CHECK(decode(encode(found)));
      const control::DeviceRates truth = sim::true_rates(device, 1 / slowdown);
      if (slowdown == 10) CHECK(found.rates.rrandiops == near(truth.rrandiops));
    }
  }
}

TEST_CASE("a stall skews no rate") {
  for (const Duration length : {2s, 8s}) {
    for (const std::string_view stalled : {"1/", "2/", "3/", "4/", "5/", "6/", "7/"}) {
      INFO("for ", length / 1s, " s in step ", stalled.front());
      ModelledTarget target(Ssd{});
      const Profile found = measure(target, empty_pool(), Effort::quick, [&](std::string_view step) {
        if (step.starts_with(stalled)) target.stall(length);
      });
      check_rates(found.rates, sim::true_rates(Ssd{}));
      CHECK(target.elapsed() < 20s);
    }
  }
}

TEST_CASE("only a thorough run gets past a write cache") {
  const Ssd device{.write_cache = sim::Bytes(5 * kGiB), .uncached_factor = 4};
  const control::DeviceRates fresh = sim::true_rates(device);
  CHECK(profile_of(device).rates.wbps == near(fresh.wbps));

  ModelledTarget target(device);
  const Profile found = measure(target, empty_pool(), Effort::thorough);
  CHECK(found.rates.wbps == near(fresh.wbps / 4));
  CHECK(found.rates.wrandiops == near(fresh.wrandiops / 4));
  CHECK(found.rates.rbps == near(fresh.rbps));
  CHECK((target.elapsed() > 3min && target.elapsed() < 6min));
}

TEST_CASE("nothing is written outside spare space, and all of it is zeroed again") {
  store::Label label = empty_pool(200 * kMiB);
  store::place_disks(label, {{{"a", 40 * kMiB}, {"gone", 3 * kMiB}, {"b", 90 * kMiB}}});
  label.disks.erase(label.disks.begin() + 1);
  for (const Effort effort : {Effort::quick, Effort::thorough}) {
    ModelledTarget target(Ssd{});
    measure(target, label, effort);
    for (const auto& [granule, dirty] : target.written) {
      CHECK(!dirty);
      CHECK((granule >= store::kHeadGranules && granule < label.granules - store::kTailGranules));
      for (const store::Extent& used : label.used()) {
        if (used != label.scratch) CHECK((granule < used.first || granule >= used.end()));
      }
    }
  }
}

TEST_CASE("the smallest pool will do, on a device that cannot trim") {
  ModelledTarget target(Ssd{});
  target.trims = false;
  const Profile found = measure(target, full_pool(store::kMinPoolSize));
  CHECK(found.rates.trimiops == 0);
  CHECK(found.rates.rbps == near(sim::true_rates(Ssd{}).rbps));
}

}  // namespace
}  // namespace fairdisk::profile
