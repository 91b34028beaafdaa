#pragma once

#include <atomic>
#include <ctime>
#include <memory>

#include "core/base/fd.h"
#include "core/control/plan.h"

namespace fairdisk::engine {

// Lets any thread see how busy the thread that made it has been.
class LoadGauge {
 public:
  LoadGauge();
  control::HostLoad read();  // since the last reading

  // The calling thread has spent this long polling, which is not work.
  static void discount(control::Duration time);

 private:
  struct Times {
    control::Instant taken;
    control::Duration running{};
    control::Duration waiting_for_core{};
  };
  Times times() const;

  clockid_t cpu_clock_{};
  Fd schedstat_;  // not every kernel has it
  std::shared_ptr<const std::atomic<control::Duration::rep>> discounted_;
  Times last_;
};

}  // namespace fairdisk::engine
