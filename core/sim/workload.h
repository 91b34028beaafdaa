#pragma once

#include <vector>

#include "core/sim/devices.h"

namespace fairdisk::sim {

// What a tenant sends, much as a fio job would say it. A disk can carry several.
struct Load {
  Op op = Op::read;
  Bytes size{4096};
  int depth = 32;
  int streams = 0;  // sequential ones, taken in turn; 0 is random access
  bool fua = false;

  Duration think{};  // from an answer to the next request
  double rate = 0;   // requests a second at most; 0 is as many as it can

  // It lowers its depth, down to 1, while its median latency is above this, as a service sheds load.
  Duration sheds_above{};

  Duration patience = control::kPatience;
};

// Makes up one load's requests.
class Workload {
 public:
  static constexpr Bytes kDiskSize{std::uint64_t{1} << 40};

  Workload(const Load& load, Random& random);

  const Load& load() const { return load_; }
  bool has_room() const { return running_ && outstanding_ < depth_; }
  void stop() { running_ = false; }

  // When the next request may start, if its turn comes at `earliest`. It is outstanding from now on.
  Instant reserve(Instant earliest);
  Bytes next_offset();
  void answered(Duration latency);

 private:
  Bytes random_offset();

  Load load_;
  Random& random_;
  bool running_ = true;
  int depth_;
  int outstanding_ = 0;
  Instant next_tick_;
  std::vector<Bytes> streams_;  // where each goes on
  std::size_t sent_ = 0;
  int answers_ = 0;
  int slow_answers_ = 0;
};

}  // namespace fairdisk::sim
