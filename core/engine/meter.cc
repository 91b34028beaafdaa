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

}  // namespace fairdisk::engine
