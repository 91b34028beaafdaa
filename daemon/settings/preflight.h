#pragma once

#include <map>
#include <string>
#include <vector>

#include "core/config/config.h"
#include "core/store/open.h"

namespace fairdisk::daemon {

// Throws whatever would keep the config from being served, short of a lock that someone holds.
// Touches nothing, and works beside a daemon.
store::Survey preflight(const config::Config& config);

// Takes those `suspects` out of the config whose user, group or key the host lacks, so that they stop no
// other disk. Returns them, each with the reason: they are the next time's suspects.
std::map<std::string, std::string> withhold_unfit(config::Config& config,
                                                  const std::map<std::string, std::string>& suspects);

// The suspects of a daemon that starts: the disks that the pool has already.
std::map<std::string, std::string> suspect_all(const store::Label& label);

// The disks that the pool keeps although the config does not name them.
std::vector<store::DiskRecord> unserved_disks(const config::Config& config, const store::Label& label);

}  // namespace fairdisk::daemon
