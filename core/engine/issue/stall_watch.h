#pragma once

#include <atomic>
#include <cstdint>
#include <string>
#include <utility>

#include "core/base/log.h"
#include "core/control/units.h"

namespace fairdisk::engine {

// The device's faults, for all issue threads. A stall that several of them wait out is still one.
struct FaultCounts {
  std::atomic<std::uint32_t> waiting_threads = 0;
  std::atomic<std::uint64_t> stalls = 0;
  std::atomic<std::uint64_t> errors = 0;
  std::atomic<std::uint64_t> short_transfers = 0;
};

// Counts and logs the times when a device has work from this thread and answers none of it. Its requests just
// wait: one that was given up could still land.
class StallWatch {
 public:
  StallWatch(std::string device, FaultCounts& faults) : device_(std::move(device)), faults_(faults) {}

  // Once a turn, after the answers. `busy`: something is at the device.
  void look(control::Instant now, bool busy) {
    if (busy && silent_since_ == control::kNever) silent_since_ = now;
    if (now < wake_time()) return;
    stalled_ = true;
    if (faults_.waiting_threads++ > 0) return;
    log::warn("{} has answered nothing for {} s; requests wait for it", device_, kLong.count());
    ++faults_.stalls;
  }

  void note_answer(control::Instant now) {
    if (std::exchange(stalled_, false) && --faults_.waiting_threads == 0) {
      log::info("{} answers again, after {:.1f} s", device_,
                std::chrono::duration<double>(now - silent_since_).count());
    }
    silent_since_ = control::kNever;
  }

  control::Instant wake_time() const {
    return stalled_ || silent_since_ == control::kNever ? control::kNever : silent_since_ + kLong;
  }

 private:
  // Beyond any healthy device's pause, short of a spin-up. It also bounds how fast the log can grow.
  static constexpr std::chrono::seconds kLong{3};

  std::string device_;
  FaultCounts& faults_;
  control::Instant silent_since_ = control::kNever;
  bool stalled_ = false;
};

}  // namespace fairdisk::engine
