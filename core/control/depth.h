// Finds the fewest slots that fill the device, by trying. A round measures the device's throughput
// at the present depth, at a trial depth, and at the present one again, which cancels a trend. Rounds
// follow each other at once while the depth moves, and grow rare when it does not.
#pragma once

#include <array>

#include "core/control/plan.h"

namespace fairdisk::control {

class DepthFinder {
 public:
  struct Aim {
    // The depth is never less than holds this much at the device's present pace: on a fast device a
    // queue that short hurts nobody, and spares us waking for every completion.
    Duration least_work;
    // No smaller depth is tried while it holds less than this.
    Duration harmless_work;
    // Nor is it ever less than this many times the first depth, which reaches only most of the device's
    // speed.
    std::uint32_t least_of_first;
  };
  static constexpr Aim kShared{std::chrono::microseconds(250), {}, 0};
  // Only a newcomer's first request waits for what a lone disk has in flight.
  static constexpr Aim kLone{std::chrono::milliseconds(4), std::chrono::milliseconds(16), 2};

  struct Conditions {
    bool gently = false;  // take small steps and long rests
    bool host_bound = false;
    bool disturbed = false;  // something else is moving the throughput
  };

  explicit DepthFinder(Aim aim) : aim_(aim) {}

  void restart(std::uint32_t depth);
  void start_from(std::uint32_t first);  // restarts, if that is news
  // Returns the factor by which the depth has stepped up, or 1. The return from a step down is no step up.
  double update(const Report& report, Conditions conditions);
  void interrupt() { phase_ = Phase::resting; }

  std::uint32_t depth() const { return phase_ == Phase::trial ? trial_ : depth_; }  // for the next period
  std::uint32_t spare(const DeviceTraits& device, Conditions conditions) const;     // slots to add to that
  bool is_measuring() const { return phase_ != Phase::resting; }

 private:
  enum class Phase : std::uint8_t { before, trial, after, resting };

  struct Window : Throughput {
    DeviceTime dearest;
    std::uint64_t slots = 0;
  };

  std::uint32_t floor() const;
  void search(const Report& report, bool gently);
  void watch_for_change(const Report& report);
  bool is_long_enough(const Window& window) const;
  void begin_round(std::uint32_t trial);
  std::uint32_t next_trial(bool gently);
  void end_round(Instant now, bool gently);

  Aim aim_;
  std::uint32_t first_ = 0;
  std::uint32_t harmless_ = 0;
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
