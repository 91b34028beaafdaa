// The ranges of values, whichever way they are written.
#pragma once

#include <chrono>
#include <cstddef>

namespace fairdisk::config {

// Beyond these a number is a slip, such as a wrong unit, and no device's.
inline constexpr double kHighestRate = 1e15;
inline constexpr std::chrono::minutes kLongestLatency{1};

// More than any one device needs.
inline constexpr unsigned kMostThreads = 64;

// More disks than a pool's label has room for, and a group for each. The status of as many takes a second.
inline constexpr std::size_t kMostDisks = 20'000;
inline constexpr std::size_t kMostGroups = 20'000;

// Groups within groups. Real trees have a few levels, and a request is priced through each.
inline constexpr std::size_t kDeepestNesting = 32;

// Of a value that is set live, other than a path. The pool keeps it as it was typed, in room that all disks
// share.
inline constexpr std::size_t kLongestValue = 128;

// As in Linux's io.cost.qos.
inline constexpr double kLowestVratePercent = 1;
inline constexpr double kHighestVratePercent = 10000;

}  // namespace fairdisk::config
