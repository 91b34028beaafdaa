#include "core/engine/issue/spin_policy.h"

#include <doctest/doctest.h>

namespace fairdisk::engine {
namespace {

struct Spins {
  int for_client = 0;
  int for_device = 0;
};

Spins one_at_a_time(SpinPolicy& policy, int requests, bool device_is_slow) {
  Spins spins;
  for (int request = 0; request < requests; ++request) {
    if (policy.should_spin(0)) {
      ++spins.for_client;
      policy.note(SpinPolicy::kLongest / 4, {});
    }
    if (policy.should_spin(1)) {
      ++spins.for_device;
      policy.note(device_is_slow ? SpinPolicy::kLongest : SpinPolicy::kLongest / 2, {});
    }
  }
  return spins;
}

}  // namespace

TEST_CASE(
    "spinning stops for a slow device, goes on for a quick client, and returns with the device's speed") {
  SpinPolicy policy;
  const Spins slow = one_at_a_time(policy, 10'000, true);
  CHECK(slow.for_client > 9'900);
  CHECK(slow.for_device < 60);
  CHECK(one_at_a_time(policy, 10'000, false).for_device > 9'700);
}

TEST_CASE("on a host that takes the core away, under one wait in a thousand is a spin") {
  SpinPolicy policy;
  int spins = 0;
  for (std::size_t wait = 0; wait < 100'000; ++wait) {
    if (!policy.should_spin(wait % 2)) continue;
    ++spins;
    policy.note(std::chrono::milliseconds(3), std::chrono::milliseconds(3));
  }
  CHECK(spins > 1);
  CHECK(spins < 100);
}

TEST_CASE("a client's own work on our core does not end the spinning, and that of others does") {
  const auto spins_if_lost_at = [](std::size_t at_device) {
    constexpr std::chrono::microseconds kWork{100};
    SpinPolicy policy;
    int spins = 0;
    for (std::size_t wait = 0; wait < 100'000; ++wait) {
      if (!policy.should_spin(wait % 2)) continue;
      const bool checkpoint = ++spins % 1000 == 0;
      policy.note(kWork, checkpoint ? 100 * kWork : wait % 2 == at_device ? kWork : kWork / 100);
    }
    return spins;
  };
  CHECK(spins_if_lost_at(0) > 99'000);
  CHECK(spins_if_lost_at(1) < 100);
}

TEST_CASE("a deep queue that runs empty now and then is never spun for") {
  SpinPolicy policy;
  for (int batch = 0; batch < 100; ++batch) {
    for (const std::size_t at_device : {32U, 9U, 1U, 0U, 0U}) CHECK_FALSE(policy.should_spin(at_device));
  }
}

}  // namespace fairdisk::engine
