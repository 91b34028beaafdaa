#include "core/ordering/write_order.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <list>
#include <random>

namespace fairdisk::ordering {
namespace {

struct Write : WriteOrder::Claim {
  void granted() override { going = true; }
  std::uint64_t begin = 0;
  std::uint64_t end = 0;
  bool exclusive = false;
  bool going = false;
};

}  // namespace

TEST_CASE("a claim goes exactly when no earlier one overlaps it with either of them exclusive") {
  std::mt19937_64 random(1);
  std::list<Write> writes;
  WriteOrder order;
  for (int round = 0; round < 5000; ++round) {
    if (writes.size() <= random() % 24) {
      Write& write = writes.emplace_back();
      write.begin = random() % 16;
      write.end = write.begin + 1 + random() % 3;
      write.exclusive = random() % 4 == 0;
      write.going = order.enter(write, write.begin, write.end, write.exclusive);
    } else {
      const auto leaving = std::next(writes.begin(), static_cast<long>(random() % writes.size()));
      order.leave(*leaving);
      writes.erase(leaving);
    }
    for (auto write = writes.begin(); write != writes.end(); ++write) {
      REQUIRE(write->going == std::none_of(writes.begin(), write, [&](const Write& earlier) {
                return (earlier.exclusive || write->exclusive) && earlier.begin < write->end &&
                       write->begin < earlier.end;
              }));
    }
  }
}

}  // namespace fairdisk::ordering
