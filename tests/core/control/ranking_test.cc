#include "core/control/ranking.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <map>
#include <random>

namespace fairdisk::control {
namespace {

TEST_CASE("a ranking names the least key, as nodes come, move and go and it grows") {
  std::mt19937 random(1);
  Ranking ranking;
  std::map<NodeId, double> keys;
  for (std::size_t nodes = 1; nodes < 100; ++nodes) {
    ranking.grow(nodes);
    for (int step = 0; step < 50; ++step) {
      const auto id = static_cast<NodeId>(random() % nodes);
      if (random() % 3 == 0) {
        keys.erase(id);
        ranking.remove(id);
      } else {
        keys[id] = static_cast<double>(random() % 200) / 8 - 10;
        ranking.place(id, keys[id]);
      }
      REQUIRE(ranking.size() == keys.size());
      CHECK(ranking.contains(id) == keys.contains(id));
      if (keys.empty()) continue;
      const auto key_of = [](const auto& entry) { return entry.second; };
      CHECK(keys.at(ranking.first()) == std::ranges::min_element(keys, {}, key_of)->second);
    }
  }
}

}  // namespace
}  // namespace fairdisk::control
