#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace fairdisk::ordering {

// What is at the device and could be told of a lost write: flushes, and FUA writes, which may hold one. They
// are counted in rounds, and asking about a round closes it: later ones join the next, and cannot keep anyone
// waiting. For any thread.
class FlushesInFlight {
 public:
  std::uint64_t begin();          // returns the round
  void end(std::uint64_t round);  // once a failure is in the LossRecord

  std::uint64_t now() const { return round_; }
  bool has_passed(std::uint64_t moment);  // all that had begun by then have ended

  // For those that have begun by now. `sleep` is given a word and a value, as std::atomic::wait is.
  template <typename Sleep>
  void wait(Sleep sleep) {
    const std::uint64_t moment = now();
    for (std::uint32_t seen = emptied_; !has_passed(moment); seen = emptied_) sleep(emptied_, seen);
  }

 private:
  std::atomic<std::uint32_t>& under_way(std::uint64_t round) { return under_way_[round % 2]; }

  std::atomic<std::uint64_t> round_ = 0;
  std::array<std::atomic<std::uint32_t>, 2> under_way_{};  // in this round and the last
  std::atomic<std::uint32_t> emptied_ = 0;                 // how often one of those has reached zero
};

}  // namespace fairdisk::ordering
