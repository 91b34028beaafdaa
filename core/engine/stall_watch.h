#pragma once

#include <cstdint>
#include <string>
#include <utility>

#include "core/base/log.h"
#include "core/control/units.h"

namespace fairdisk::engine {

// Counts and logs the times when a device has work and answers nothing. Its requests just wait: one that
// was given up could still land.
class StallWatch {
 public:
  explicit StallWatch(std::string device) : device_(std::move(device)) {}

  // Once a turn, after the answers. `busy`: something is at the device.
  void look(control::Instant now, bool busy) {
    if (busy && silent_since_ == control::kNever) silent_since_ = now;
    if (now < wake_time()) return;
    stalled_ = true;
    ++count_;
    log::warn("{} has answered nothing for {} s; requests wait for it", device_, kLong.count());
  }

  void note_answer(control::Instant now) {
    if (std::exchange(stalled_, false)) {
      log::info("{} answers again, after {:.1f} s", device_,
                std::chrono::duration<double>(now - silent_since_).count());
    }
    silent_since_ = control::kNever;
  }

  control::Instant wake_time() const {
    return stalled_ || silent_since_ == control::kNever ? control::kNever : silent_since_ + kLong;
  }
  std::uint64_t count() const { return count_; }

 private:
  // Beyond any healthy device's pause, short of a spin-up. It also bounds how fast the log can grow.
  static constexpr std::chrono::seconds kLong{3};

  std::string device_;
  control::Instant silent_since_ = control::kNever;
  bool stalled_ = false;
  std::uint64_t count_ = 0;
};

}  // namespace fairdisk::engine
