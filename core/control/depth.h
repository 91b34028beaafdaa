// Finds the fewest slots that fill the device, by trying. A round measures the device's throughput
// at the present depth, at a trial depth, and at the present one again, which cancels a trend. Rounds
// follow each other at once while the depth moves, and grow rare when it does not.
#pragma once

#include <array>

#include "core/control/plan.h"

namespace fairdisk::control {

class DepthFinder {
 public:
  // The depth is never less than holds `least_work` at the device's present pace: on a fast device a
  // queue that short hurts nobody, and spares us waking for every completion.
  explicit DepthFinder(Duration least_work) : least_work_(least_work) {}

  void restart(std::uint32_t depth);
  // `gently` asks for small steps and long rests.
  void update(const Report& report, bool gently);
  void interrupt() { phase_ = Phase::resting; }

  std::uint32_t depth() const { return phase_ == Phase::trial ? trial_ : depth_; }  // for the next period
  std::uint32_t settled_depth() const { return depth_; }
  bool is_measuring() const { return phase_ != Phase::resting; }

 private:
  enum class Phase : std::uint8_t { before, trial, after, resting };

  struct Window : Throughput {
    DeviceTime dearest;
    std::uint64_t slots = 0;
  };

  void watch_for_change(const Report& report);
  bool is_long_enough(const Window& window) const;
  void begin_round(std::uint32_t trial);
  std::uint32_t next_trial(bool gently);
  void end_round(Instant now, bool gently);

  Duration least_work_;
  std::uint32_t least_ = 0;
  std::uint32_t depth_ = 0;
  std::uint32_t trial_ = 0;
  Phase phase_ = Phase::resting;
  std::array<Window, 3> windows_;  // by phase
  bool slack_ = false;             // the round began with slots to spare
  bool upward_ = true;
  bool leap_ = false;
  bool repeating_ = false;
  int failures_ = 0;  // trials in a row that changed nothing
  Instant rest_until_;
  double usual_rate_ = 0;  // in the last round
  Throughput resting_;
};

}  // namespace fairdisk::control
