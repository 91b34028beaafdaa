#pragma once

#include <ctime>

#include "core/base/fd.h"
#include "core/control/dispatcher.h"
#include "core/control/planner.h"
#include "core/engine/threads.h"

namespace fairdisk::engine {

// Lets any thread see how busy the thread that made it has been.
class LoadGauge {
 public:
  LoadGauge();
  control::HostLoad read();  // since the last reading

 private:
  struct Times {
    control::Instant taken;
    control::Duration running{};
    control::Duration waiting_for_core{};
  };
  Times times() const;

  clockid_t cpu_clock_{};
  Fd schedstat_;  // not every kernel has it
  Times last_;
};

// Once a period, takes the dispatcher's report to the planning thread and brings the plan back.
// Made and used by the issue thread.
class Planning {
 public:
  Planning(control::Dispatcher& dispatcher, const Bell& when_planned);

  void turn(control::Instant now);
  control::Instant wake_time() const;

 private:
  control::Dispatcher& dispatcher_;
  LoadGauge gauge_;
  control::Planner planner_;
  control::Report report_;
  control::Plan plan_;
  Worker worker_;
};

}  // namespace fairdisk::engine
