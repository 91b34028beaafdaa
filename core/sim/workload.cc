#include "core/sim/workload.h"

#include <algorithm>

namespace fairdisk::sim {
namespace {

constexpr int kAnswersPerShedding = 100;

// A load with a rate makes up for a delay, as fio does, but only for so long a one.
constexpr Duration kCatchUp = 100ms;

}  // namespace

Workload::Workload(const Load& load, Random& random) : load_(load), random_(random), depth_(load.depth) {
  for (int i = 0; i < load.streams; ++i) streams_.push_back(random_offset());
}

Instant Workload::reserve(Instant earliest) {
  ++outstanding_;
  if (load_.rate == 0) return earliest;
  next_tick_ = next_tick_ == Instant() ? earliest : std::max(next_tick_, earliest - kCatchUp);
  const Instant start = std::max(earliest, next_tick_);
  next_tick_ += std::chrono::duration_cast<Duration>(1s / load_.rate);
  return start;
}

Bytes Workload::next_offset() {
  if (streams_.empty()) return random_offset();
  Bytes& position = streams_[sent_++ % streams_.size()];
  position += load_.size;
  return position - load_.size;
}

void Workload::answered(Duration latency) {
  --outstanding_;
  if (load_.sheds_above == Duration()) return;
  slow_answers_ += latency > load_.sheds_above ? 1 : 0;
  if (++answers_ < kAnswersPerShedding) return;
  depth_ = std::clamp(depth_ + (2 * slow_answers_ > answers_ ? -1 : 1), 1, load_.depth);
  answers_ = slow_answers_ = 0;
}

// In the first half of the disk, so that a stream has room to run.
Bytes Workload::random_offset() {
  const Bytes unit = std::max(load_.size, Bytes(1));
  return unit * random_.below(kDiskSize / unit / 2);
}

}  // namespace fairdisk::sim
