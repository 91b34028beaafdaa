#pragma once

#include <cstdint>
#include <random>

namespace fairdisk::sim {

// The one source of chance in a simulation. The standard fixes the generator's output but not that of
// its distributions, so we scale by hand and a seed replays on any library.
class Random {
 public:
  explicit Random(std::uint64_t seed) : generator_(seed) {}

  std::uint64_t below(std::uint64_t bound) { return generator_() % bound; }
  double unit() { return static_cast<double>(generator_() >> 11) * 0x1p-53; }
  double around_one(double spread) { return 1 + spread * (2 * unit() - 1); }

 private:
  std::mt19937_64 generator_;
};

}  // namespace fairdisk::sim
