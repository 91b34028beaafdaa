#pragma once

#include <string>

#include "core/config/config.h"
#include "core/engine/statistics.h"
#include "core/store/device.h"
#include "core/store/label.h"

namespace fairdisk::cli {

// The answer to GET /status, as docs/api.md describes it. Fields may be added, and never changed.
std::string status_json(const config::Config& config, const store::DeviceTraits& device,
                        const store::Label& label, const engine::Snapshot& snapshot);

}  // namespace fairdisk::cli
