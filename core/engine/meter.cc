#include "core/engine/meter.h"

namespace fairdisk::engine {

using control::Instant;
using control::Op;

void Meter::count_success(Op op, std::uint64_t bytes, Instant arrived, Instant now) {
  Counters& counters = at(now);
  ++counters.traffic(op).requests;
  counters.traffic(op).bytes += bytes;
  if (op == Op::read) counters.read_latency.record(now - arrived);
  if (op == Op::write) counters.write_latency.record(now - arrived);
  if (op == Op::flush) counters.flush_latency.record(now - arrived);
}

Counters Meter::recent(Instant now) {
  Counters gained = at(now);
  gained -= before_last_window_;
  return gained;
}

void Meter::turn(Instant now) {
  before_last_window_ = window_ == recent_since(now) ? before_this_window_ : total_;
  before_this_window_ = total_;
  window_ = window_of(now);
}

}  // namespace fairdisk::engine
