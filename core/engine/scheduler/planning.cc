#include "core/engine/scheduler/planning.h"

#include <algorithm>

namespace fairdisk::engine {

using control::Instant;

Planning::Planning(control::Dispatcher& dispatcher, const Doorbell& when_planned)
    : dispatcher_(dispatcher), worker_("planning", [this] { planner_.plan(report_, plan_); }, when_planned) {}

std::optional<control::Duration> Planning::turn(Instant now) {
  if (worker_.collect()) dispatcher_.apply(plan_, now);
  if (now < wake_time()) return std::nullopt;
  dispatcher_.report(now, report_);
  const control::Duration length = report_.length;
  worker_.start();
  return length;
}

// A late planner makes the period longer.
Instant Planning::wake_time() const { return worker_.idle() ? dispatcher_.report_time() : control::kNever; }

}  // namespace fairdisk::engine
