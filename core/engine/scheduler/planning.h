#pragma once

#include <optional>

#include "core/control/dispatcher.h"
#include "core/control/iocost/planner.h"
#include "core/engine/threads/threads.h"

namespace fairdisk::engine {

// Once a period, takes the dispatcher's report to the planning thread and brings the plan back.
// Made and used by the thread that runs the dispatcher.
class Planning {
 public:
  Planning(control::Dispatcher& dispatcher, const Doorbell& when_planned);

  // Returns the length of the period that this has ended, if it has.
  std::optional<control::Duration> turn(control::Instant now);
  control::Instant wake_time() const;

 private:
  control::Dispatcher& dispatcher_;
  control::Planner planner_;
  control::Report report_;
  control::Plan plan_;
  Worker worker_;
};

}  // namespace fairdisk::engine
