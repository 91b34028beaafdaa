#pragma once

#include <vector>

#include "core/sim/devices.h"

namespace fairdisk::sim {

// A recorded request, which is sent no earlier than `at` after its load's start.
struct Recorded {
  Duration at{};
  Access access;
};
using Trace = std::vector<Recorded>;

// What a tenant sends, much as a fio job would say it. A disk can carry several.
struct Load {
  Op op = Op::read;
  Bytes size{4096};
  int depth = 32;
  int streams = 0;  // sequential ones, taken in turn; 0 is random access
  bool fua = false;

  Duration think{};  // from an answer to the next request
  double rate = 0;   // requests a second at most; 0 is as many as it can

  int flush_every = 0;  // it commits: after this many requests it waits for them, flushes, and waits again

  // It lowers its depth, down to 1, while its median latency is above this, as a service sheds load.
  Duration sheds_above{};

  Duration max_wait = control::kMaxWait;

  // It comes in bursts: it sends for `lasts`, once in `every`.
  Duration every{};
  Duration lasts{};

  // It goes straight to the device, so that it is never throttled and nobody is charged.
  bool bypass = false;

  const Trace* trace = nullptr;  // sent once, in place of made-up requests; it outlives the simulation
};

// Makes up one load's requests.
class Workload {
 public:
  static constexpr Bytes kDiskSize{std::uint64_t{1} << 40};

  Workload(const Load& load, Random& random, Instant start);

  const Load& load() const { return load_; }
  bool has_room() const;
  void stop(Instant now) { stopped_ = std::min(stopped_, now); }
  bool has_stopped(Instant now) const { return now > stopped_; }

  // When the next request may start, if its turn comes at `earliest`. It is outstanding from now on.
  Instant reserve(Instant earliest);
  Access next();
  void answered(Duration latency);

 private:
  Instant in_burst(Instant time) const;
  Bytes next_offset();
  Bytes random_offset();

  Load load_;
  Random& random_;
  Instant started_;
  Instant stopped_ = control::kNever;
  int depth_;
  int outstanding_ = 0;
  Instant next_tick_;
  std::vector<Bytes> streams_;  // where each goes on
  std::size_t reserved_ = 0;
  std::size_t sent_ = 0;
  int unflushed_ = 0;  // requests reserved since the last flush was
  bool flushing_ = false;
  int answers_ = 0;
  int slow_answers_ = 0;
};

}  // namespace fairdisk::sim
