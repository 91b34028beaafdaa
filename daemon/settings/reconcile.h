#pragma once

#include <set>
#include <string>

#include "core/config/config.h"
#include "core/engine/engine.h"
#include "core/store/label.h"

namespace fairdisk::daemon {

engine::Placement placement_of(const config::DiskSettings& disk, bool without_limits);
engine::AccessRules rules_of(const config::DiskSettings& disk);

// Makes a running engine match a config's groups and disks, with their SLA, sizes and snapshots. The label is
// that of the engine's pool, which has the config's disks. The engine must serve no others. The `lifted` ones
// go without their limits.
void reconcile(const config::Config& config, const store::Label& label, const std::set<std::string>& lifted,
               engine::Engine& engine);

}  // namespace fairdisk::daemon
