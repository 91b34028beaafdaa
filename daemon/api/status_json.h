#pragma once

#include <string>

#include "core/engine/statistics.h"
#include "core/store/device.h"
#include "daemon/api/disk_usage.h"
#include "daemon/api/space.h"

namespace fairdisk::daemon {

struct PoolCondition {
  store::DeviceTraits device;
  std::shared_ptr<const store::Label> label;
  std::uint64_t unerased_bytes = 0;
  const char* file_fault = nullptr;  // see store::FileWatch
};

// The answer to GET /status, as docs/api.md describes it. Fields may be added, and never changed.
std::string status_json(const Manager::State& state, const PoolCondition& pool,
                        const engine::Statistics& stats, DiskUsage usage);

}  // namespace fairdisk::daemon
