#include "core/sim/workload.h"

#include <algorithm>

namespace fairdisk::sim {
namespace {

constexpr int kAnswersPerShedding = 100;

// A load with a rate makes up for a delay, as fio does, but only for so long a one.
constexpr Duration kCatchUp = 100ms;

}  // namespace

Workload::Workload(const Load& load, Random& random, Instant start)
    : load_(load), random_(random), started_(start), depth_(load.depth) {
  for (int i = 0; i < load.streams; ++i) streams_.push_back(random_offset());
}

bool Workload::has_room() const {
  const bool commits = flushing_ || (load_.flush_every > 0 && unflushed_ == load_.flush_every);
  return stopped_ == control::kNever && outstanding_ < (commits ? 1 : depth_) &&
         (load_.trace == nullptr || reserved_ < load_.trace->size());
}

Instant Workload::reserve(Instant earliest) {
  ++outstanding_;
  flushing_ = load_.flush_every > 0 && unflushed_ == load_.flush_every;
  unflushed_ = flushing_ ? 0 : unflushed_ + (load_.flush_every > 0 ? 1 : 0);
  if (flushing_) return earliest;
  if (load_.trace != nullptr) earliest = std::max(earliest, started_ + (*load_.trace)[reserved_++].at);
  if (load_.rate == 0) return in_burst(earliest);
  next_tick_ = next_tick_ == Instant() ? earliest : std::max(next_tick_, earliest - kCatchUp);
  const Instant due = std::max(earliest, next_tick_);
  const Instant start = in_burst(due);
  if (start > due) next_tick_ = start;
  next_tick_ += std::chrono::duration_cast<Duration>(1s / load_.rate);
  return start;
}

Instant Workload::in_burst(Instant time) const {
  if (load_.every == Duration()) return time;
  const Duration into = (time - started_) % load_.every;
  return into < load_.lasts ? time : time - into + load_.every;
}

Access Workload::next() {
  if (load_.trace != nullptr) return (*load_.trace)[sent_++].access;
  if (flushing_) return {.op = Op::flush};
  return {load_.op, next_offset(), load_.op == Op::flush ? Bytes() : load_.size, load_.fua};
}

Bytes Workload::next_offset() {
  if (streams_.empty()) return random_offset();
  Bytes& position = streams_[sent_++ % streams_.size()];
  position += load_.size;
  return position - load_.size;
}

void Workload::answered(Duration latency) {
  --outstanding_;
  flushing_ = false;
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
