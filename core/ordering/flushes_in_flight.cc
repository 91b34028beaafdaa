#include "core/ordering/flushes_in_flight.h"

namespace fairdisk::ordering {

std::uint64_t FlushesInFlight::begin() {
  for (;;) {
    const std::uint64_t round = round_;
    ++under_way(round);
    if (round == round_) return round;
    end(round);  // it was closed meanwhile, and may have been found empty
  }
}

void FlushesInFlight::end(std::uint64_t round) {
  if (--under_way(round) != 0) return;
  ++emptied_;
  emptied_.notify_all();
}

// A round takes over the count of the last but one, so it opens only once that is empty.
bool FlushesInFlight::has_passed(std::uint64_t moment) {
  if (std::uint64_t open = round_; open == moment) {
    if (under_way(moment + 1) != 0) return false;
    round_.compare_exchange_strong(open, moment + 1);
  }
  return under_way(moment) == 0 || round_ > moment + 1;
}

}  // namespace fairdisk::ordering
