#pragma once

#include "core/config/config.h"
#include "core/engine/engine.h"
#include "core/store/label.h"

namespace fairdisk::cli {

// Makes a running engine match a config, whatever it served before: tuning, groups, disks and weights.
// The label is that of the engine's pool, which has the config's disks. Only the policy cannot change.
// Throws, having changed nothing, if a disk that is to go has connections.
void reconcile(const config::Config& config, const store::Label& label, engine::Engine& engine);

}  // namespace fairdisk::cli
