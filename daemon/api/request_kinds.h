#pragma once

#include <array>

#include "core/engine/statistics.h"

namespace fairdisk::daemon {

// As /status and /metrics name them.
struct RequestKind {
  const char* name;
  control::Op op;
  engine::Histogram engine::Counters::* latency;  // null if none is kept
};

inline constexpr std::array kRequestKinds{
    RequestKind{"read", control::Op::read, &engine::Counters::read_latency},
    RequestKind{"write", control::Op::write, &engine::Counters::write_latency},
    RequestKind{"flush", control::Op::flush, &engine::Counters::flush_latency},
    RequestKind{"trim", control::Op::trim, nullptr},
    RequestKind{"zero", control::Op::zero, nullptr},
};

}  // namespace fairdisk::daemon
