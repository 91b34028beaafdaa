#pragma once

#include <chrono>
#include <map>
#include <string>

#include "core/engine/statistics.h"
#include "core/store/label.h"
#include "volume/mounted.h"

namespace fairdisk::daemon {

// What the engine does not know.
struct HostFigures {
  std::uint64_t unerased_bytes = 0;
  std::uint64_t dropped_log_lines = 0;
  std::map<std::string, volume::Fullness> file_systems;  // by disk
};

// The answer to GET /metrics, as docs/monitoring.md describes it. Metrics may be added, and never changed.
std::string metrics_text(const engine::Statistics& stats, const store::Label& pool,
                         std::chrono::system_clock::time_point started, const HostFigures& host = {});

}  // namespace fairdisk::daemon
