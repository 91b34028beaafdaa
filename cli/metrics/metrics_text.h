#pragma once

#include <chrono>
#include <string>

#include "core/engine/statistics.h"
#include "core/store/label.h"

namespace fairdisk::cli {

// The answer to GET /metrics, as docs/monitoring.md describes it. Metrics may be added, and never changed.
std::string metrics_text(const engine::Snapshot& snapshot, const store::Label& pool,
                         std::chrono::system_clock::time_point started);

}  // namespace fairdisk::cli
