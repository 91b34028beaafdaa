// The ranges of values, whichever way they are written.
#pragma once

#include <chrono>

namespace fairdisk::config {

// Beyond these a number is a slip, such as a wrong unit, and no device's.
inline constexpr double kHighestRate = 1e15;
inline constexpr std::chrono::minutes kLongestLatency{1};

// More than any one device needs.
inline constexpr unsigned kMostThreads = 64;

// As in Linux's io.cost.qos.
inline constexpr double kLowestVratePercent = 1;
inline constexpr double kHighestVratePercent = 10000;

}  // namespace fairdisk::config
