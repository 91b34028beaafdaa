// Finds the fewest slots that fill the device, by trying. The bound alternates between a depth and the next
// step above it. What that step gains is added up until it is clear whether it pays.
#pragma once

#include "core/control/plan.h"
#include "core/control/slots.h"

namespace fairdisk::control {

class DepthSearch {
 public:
  explicit DepthSearch(const Slots& slots) : slots_(slots) {}

  std::uint32_t depth() const { return lower_rate_ > 0 ? upper() : lower_; }
  std::uint32_t lower() const { return lower_; }

  // Starts again if `first` is news. The search stays between `least` and `most`.
  void configure(std::uint32_t first, std::uint32_t least = Slots::kFewest,
                 std::uint32_t most = Slots::kMost);
  // While the piece still has its slots. With `withheld`, free slots may have been kept free on purpose.
  void completed(const Piece& piece, bool withheld, Instant now);
  void rest() { last_completion_ = kNever; }  // in place of that, while another bound is in force

 private:
  struct Window : Throughput {
    DeviceTime dearest;
    std::uint64_t pieces = 0;
  };

  std::uint32_t upper() const;
  void judge(double gain);
  void follow_slack();
  void move_to(std::uint64_t depth);

  const Slots& slots_;
  std::uint32_t first_ = 0;
  std::uint32_t least_ = 0;
  std::uint32_t most_ = 0;
  std::uint32_t lower_ = 0;

  Window window_;  // of the time in which all slots were in use
  Instant last_completion_ = kNever;
  double lower_rate_ = 0;  // set while the upper depth is tried
  double last_lower_rate_ = 0;
  double noise_ = 0;
  double evidence_ = 0;
  bool descending_ = true;

  std::uint64_t slack_pieces_ = 0;  // that ended with slots to spare, since the last window
  std::uint64_t slack_peak_ = 0;
};

}  // namespace fairdisk::control
