#include "core/engine/histogram.h"

#include <algorithm>
#include <bit>
#include <numeric>

namespace fairdisk::engine {
namespace {

using control::Duration;

constexpr unsigned kStepBits = 3;
constexpr std::uint64_t kSteps = 1U << kStepBits;  // to each doubling

// Buckets 0 to 15 are 1 µs wide, 16 to 23 are 2 µs wide, 24 to 31 are 4 µs wide, and so on.
std::size_t bucket_of(Duration latency) {
  const std::uint64_t micros = std::chrono::duration_cast<std::chrono::microseconds>(latency).count();
  if (micros < kSteps) return micros;
  const auto shift = static_cast<unsigned>(std::bit_width(micros)) - kStepBits - 1;
  return std::min(shift * kSteps + (micros >> shift), Histogram::kBuckets - 1);
}

Duration lower_bound(std::size_t bucket) {
  if (bucket < kSteps) return std::chrono::microseconds(bucket);
  return std::chrono::microseconds((kSteps + bucket % kSteps) << (bucket / kSteps - 1));
}

}  // namespace

Duration Histogram::upper_bound(std::size_t bucket) { return lower_bound(bucket + 1); }

void Histogram::record(Duration latency) {
  ++buckets_[bucket_of(latency)];
  sum_ += latency;
}

std::uint64_t Histogram::count() const {
  return std::accumulate(buckets_.begin(), buckets_.end(), std::uint64_t{0});
}

std::uint64_t Histogram::count_below(Duration bound) const {
  return std::accumulate(buckets_.begin(), buckets_.begin() + bucket_of(bound), std::uint64_t{0});
}

Duration Histogram::percentile(double percent) const {
  double rank = static_cast<double>(count()) * std::clamp(percent / 100, 0.0, 1.0);
  for (std::size_t bucket = 0; bucket < kBuckets; ++bucket) {
    const auto here = static_cast<double>(buckets_[bucket]);
    if (here > 0 && rank <= here) {
      const Duration width = upper_bound(bucket) - lower_bound(bucket);
      return lower_bound(bucket) + std::chrono::duration_cast<Duration>(width * (rank / here));
    }
    rank -= here;
  }
  return {};
}

Histogram& Histogram::operator+=(const Histogram& other) {
  for (std::size_t bucket = 0; bucket < kBuckets; ++bucket) buckets_[bucket] += other.buckets_[bucket];
  sum_ += other.sum_;
  return *this;
}

Histogram& Histogram::operator-=(const Histogram& earlier) {
  for (std::size_t bucket = 0; bucket < kBuckets; ++bucket) buckets_[bucket] -= earlier.buckets_[bucket];
  sum_ -= earlier.sum_;
  return *this;
}

}  // namespace fairdisk::engine
