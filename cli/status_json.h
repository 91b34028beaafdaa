#pragma once

#include <string>

#include "cli/usage.h"
#include "core/engine/statistics.h"
#include "core/store/device.h"

namespace fairdisk::cli {

struct PoolCondition {
  store::DeviceTraits device;
  std::uint64_t unerased_bytes = 0;
  const char* file_fault = nullptr;  // see store::FileWatch
};

// The answer to GET /status, as docs/api.md describes it. Fields may be added, and never changed.
std::string status_json(const Manager::State& state, const PoolCondition& pool,
                        const engine::Statistics& stats, Usage usage);

}  // namespace fairdisk::cli
