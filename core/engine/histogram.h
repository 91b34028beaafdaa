#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "core/control/units.h"

namespace fairdisk::engine {

// Counts latencies in log-linear buckets: eight to each doubling, from 1 µs to about a minute.
// Histograms can be added, and an earlier state of one can be subtracted from a later one.
class Histogram {
 public:
  static constexpr std::size_t kBuckets = 192;

  // Bucket i counts the latencies below this and not below that of i - 1. The last takes all the rest too.
  static control::Duration upper_bound(std::size_t bucket);

  void record(control::Duration latency);

  std::uint64_t count() const;
  std::uint64_t count_below(control::Duration bound) const;  // which is the upper bound of some bucket
  control::Duration sum() const { return sum_; }

  // For a `percent` from 0 to 100, interpolated within its bucket. Zero if nothing was recorded.
  control::Duration percentile(double percent) const;

  Histogram& operator+=(const Histogram& other);
  Histogram& operator-=(const Histogram& earlier);

 private:
  std::array<std::uint64_t, kBuckets> buckets_{};
  control::Duration sum_{};
};

}  // namespace fairdisk::engine
