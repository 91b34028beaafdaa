#include "core/engine/planning.h"

#include <algorithm>

namespace fairdisk::engine {

using control::Instant;

Planning::Planning(control::Dispatcher& dispatcher, const Bell& when_planned)
    : dispatcher_(dispatcher),
      worker_(
          "planning",
          [this] {
            report_.host = busiest_load();
            planner_.plan(report_, plan_);
          },
          when_planned) {}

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

// One thread that is short of a core is enough to keep its disks' requests out of the dispatcher's sight.
control::HostLoad Planning::busiest_load() {
  control::HostLoad most;
  for (LoadGauge& gauge : gauges_) {
    const control::HostLoad load = gauge.read();
    most.running = std::max(most.running, load.running);
    most.waiting_for_core = std::max(most.waiting_for_core, load.waiting_for_core);
  }
  return most;
}

}  // namespace fairdisk::engine
