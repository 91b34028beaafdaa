#include "core/admin/fair_quota.h"

#include <doctest/doctest.h>

#include <deque>
#include <string>

#include "core/admin/round_robin.h"

namespace fairdisk::admin {
namespace {

TEST_CASE("a flood pushes out its own oldest charges, and nobody else's") {
  FairQuota quota(4);
  std::string evicted;
  std::deque<FairQuota::Charge> charges;
  const auto charge = [&](pid_t peer, char name, std::uint64_t weight = 1) {
    charges.emplace_back(quota, peer, [&evicted, name] { evicted += name; }).take(weight);
  };
  charge(1, 'x');
  for (const char name : std::string("abcdef")) charge(2, name);
  charge(3, 'y');
  CHECK(evicted == "abcd");

  charge(4, 'z', 100);  // too heavy for any quota, and so alone
  CHECK(evicted.size() == 8);
  CHECK(evicted.find('z') == std::string::npos);
}

TEST_CASE("a process with much work waiting does not put off another's") {
  RoundRobin turns;
  std::string done;
  for (const char name : std::string("abc")) turns.push(1, [&done, name] { done += name; });
  turns.push(2, [&done] { done += 'x'; });
  while (!turns.empty()) turns.pop()();
  CHECK(done == "axbc");
}

}  // namespace
}  // namespace fairdisk::admin
