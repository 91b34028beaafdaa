#pragma once

#include "core/control/plan.h"

namespace fairdisk::control {

// The device's present speed, as a multiple of its model's: the work that it completes while it is full,
// over that time. Reserves and limits are parts of this. It is 1 until the device has been full.
class Capacity {
 public:
  double speed() const { return speed_; }

  // Whether the device is full at most in bursts, so that longer ones would help us.
  bool lacks_samples(Instant now) const;

  // `fill` is the number of slots that fill the device, and `full` whether they were in use until now.
  // `under_way` is the cost of the other pieces in them.
  void completed(const Piece& piece, bool full, std::uint32_t fill, DeviceTime under_way, Instant now);
  void began(Instant now) { busy_since_ = now; }  // the device was empty
  void idled() { last_completion_ = kNever; }     // the device is empty, and is given nothing
  void review(Instant now);                       // once a period

 private:
  static constexpr int kSteadySamples = 5;

  void raise_to_lower_bound(Instant now);

  double speed_ = 1;

  // An unbroken spell of being full, from its first completion.
  Instant last_completion_ = kNever;
  Throughput spell_;
  std::uint64_t spell_slots_ = 0;
  DeviceTime under_way_;  // at the last completion

  // All the time that it was not empty, since the last sample.
  Throughput busy_;
  Instant busy_since_;

  Throughput sample_;
  Instant sampled_;
  Instant steadily_full_;
  int samples_ = kSteadySamples;  // that the speed is the mean of, since it last changed
};

}  // namespace fairdisk::control
