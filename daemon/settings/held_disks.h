// A running daemon refuses to drop an attached disk, or to make it read-only. One that starts cannot refuse
// without stopping every tenant, so it holds such a change back until the disk is detached.
#pragma once

#include <set>
#include <string>

#include "core/config/config.h"
#include "core/store/label.h"

namespace fairdisk::daemon {

// Changes `wanted` so that the devices of the `candidates` go on working. Returns the disks that needed it.
std::set<std::string> hold_for_devices(config::Config& wanted, const store::Label& label,
                                       const std::set<std::string>& candidates);

// The candidates of a daemon that starts.
std::set<std::string> attached_disks(const config::RunDir& run_dir);

}  // namespace fairdisk::daemon
