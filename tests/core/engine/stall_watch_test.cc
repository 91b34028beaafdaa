#include "core/engine/issue/stall_watch.h"

#include <doctest/doctest.h>

#include <chrono>

namespace fairdisk::engine {

using namespace std::chrono_literals;

TEST_CASE("a device that is idle, or slow but answering, has not stalled") {
  FaultCounts faults;
  StallWatch watch("device", faults);
  control::Instant now;
  watch.look(now, false);
  CHECK(watch.wake_time() == control::kNever);
  for (now += 1h; now < control::Instant(2h); now += 2s) {
    watch.note_answer(now);
    watch.look(now, true);
  }
  CHECK(faults.stalls == 0);
}

TEST_CASE("each stall counts once, whichever threads wait for it") {
  FaultCounts faults;
  StallWatch first("device", faults);
  StallWatch second("device", faults);
  control::Instant now;
  const auto stall = [&now](auto&... watches) {
    for (int seconds = 0; seconds < 10; ++seconds, now += 1s) (watches.look(now, true), ...);
    (watches.note_answer(now), ...);
  };
  stall(first, second);
  CHECK(faults.stalls == 1);
  stall(first);
  stall(second);
  CHECK(faults.stalls == 3);
}

}  // namespace fairdisk::engine
