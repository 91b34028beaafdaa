#include "core/admin/crowd.h"

#include <doctest/doctest.h>

#include <deque>
#include <string>

#include "core/admin/turns.h"

namespace fairdisk::admin {
namespace {

TEST_CASE("a flood pushes out its own oldest seats, and nobody else's") {
  Crowd crowd(4);
  std::string evicted;
  std::deque<Crowd::Seat> seats;
  const auto seat = [&](pid_t peer, char name, std::uint64_t weight = 1) {
    seats.emplace_back(crowd, peer, [&evicted, name] { evicted += name; }).take(weight);
  };
  seat(1, 'x');
  for (const char name : std::string("abcdef")) seat(2, name);
  seat(3, 'y');
  CHECK(evicted == "abcd");

  seat(4, 'z', 100);  // too heavy for any crowd, and so alone
  CHECK(evicted.size() == 8);
  CHECK(evicted.find('z') == std::string::npos);
}

TEST_CASE("a process with much work waiting does not put off another's") {
  Turns turns;
  std::string done;
  for (const char name : std::string("abc")) turns.push(1, [&done, name] { done += name; });
  turns.push(2, [&done] { done += 'x'; });
  while (!turns.empty()) turns.pop()();
  CHECK(done == "axbc");
}

}  // namespace
}  // namespace fairdisk::admin
