#pragma once

#include <cstdint>
#include <cstdlib>
#include <set>
#include <string>

namespace fairdisk::sim {

// 1 to `quick`, or to FAIRDISK_SIM_SEEDS if that is set, and those that are known to be hard.
// FAIRDISK_SEED picks a single one.
inline std::set<std::uint64_t> seeds(std::uint64_t quick, std::initializer_list<std::uint64_t> hard = {}) {
  if (const char* one = std::getenv("FAIRDISK_SEED")) return {std::stoull(one)};
  const char* asked = std::getenv("FAIRDISK_SIM_SEEDS");
  std::set<std::uint64_t> all(hard);
  for (std::uint64_t seed = asked != nullptr ? std::stoull(asked) : quick; seed > 0; --seed) all.insert(seed);
  return all;
}

}  // namespace fairdisk::sim
