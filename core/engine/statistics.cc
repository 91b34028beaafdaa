#include "core/engine/statistics.h"

namespace fairdisk::engine {
namespace {

template <typename Combine>
Counters& each_field(Counters& into, const Counters& from, Combine combine) {
  for (std::size_t op = 0; op < into.by_op.size(); ++op) {
    combine(into.by_op[op].requests, from.by_op[op].requests);
    combine(into.by_op[op].bytes, from.by_op[op].bytes);
  }
  combine(into.errors, from.errors);
  combine(into.charged, from.charged);
  combine(into.waited, from.waited);
  combine(into.read_latency, from.read_latency);
  combine(into.write_latency, from.write_latency);
  combine(into.flush_latency, from.flush_latency);
  return into;
}

}  // namespace

std::uint64_t Counters::requests() const {
  std::uint64_t sum = 0;
  for (const Traffic& kind : by_op) sum += kind.requests;
  return sum;
}

Counters& Counters::operator+=(const Counters& other) {
  return each_field(*this, other, [](auto& into, const auto& from) { into += from; });
}

Counters& Counters::operator-=(const Counters& earlier) {
  return each_field(*this, earlier, [](auto& into, const auto& from) { into -= from; });
}

}  // namespace fairdisk::engine
