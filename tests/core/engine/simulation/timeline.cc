#include "tests/core/engine/simulation/timeline.h"

#include <fmt/core.h>

#include <utility>

namespace fairdisk::engine::simulation {
namespace {

// Many times the longest stall, and the scrubber's longest rest.
constexpr std::chrono::seconds kProgressTimeout{120};

constexpr std::uint64_t kFnvPrime = 0x100000001b3;

}  // namespace

bool Timeline::run_until(const char* what, const std::function<bool()>& holds) {
  const Instant deadline = now_ + kProgressTimeout;
  while (!interrupted_ && !holds()) {
    if (events_.empty() || events_.begin()->first > deadline) {
      throw Violation(fmt::format("no progress: waited {} s for {}", kProgressTimeout.count(), what));
    }
    const auto next = events_.extract(events_.begin());
    if (next.mapped().scope.expired()) continue;
    now_ = next.key();
    next.mapped().event();
  }
  return !interrupted_;
}

bool Timeline::run_for(Duration span) {
  const Scope scope;
  bool over = false;
  after(span, scope, [&over] { over = true; });
  return run_until("time to pass", [&over] { return over; });
}

// Those that waited become events again. Otherwise two that keep coming would never let the run go on.
void Timeline::run_exclusively(const Scope& scope, const Event& task) {
  if (std::exchange(in_exclusive_task_, true)) {
    return waiting_tasks_.push_back({scope.alive, [this, &scope, task] { run_exclusively(scope, task); }});
  }
  task();
  set_exclusive(false);
}

bool Timeline::set_exclusive(bool exclusive) {
  for (Scoped& waiting : std::exchange(waiting_tasks_, {})) events_.emplace(now_, std::move(waiting));
  return std::exchange(in_exclusive_task_, exclusive);
}

void Timeline::note(std::uint64_t fact) {
  trace_ = ((trace_ ^ fact) * kFnvPrime ^ now_.time_since_epoch().count()) * kFnvPrime;
}

}  // namespace fairdisk::engine::simulation
