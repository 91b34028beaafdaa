// What a config asks of its pool.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "core/config/config.h"
#include "core/store/open.h"

namespace fairdisk::cli {

store::PoolSpec pool_spec(const config::Config& config);

// Throws whatever would keep the config from being served, short of a lock that someone holds.
// Touches nothing, and works beside a daemon.
store::Survey preflight(const config::Config& config);

// Opens the pool of a config that has passed preflight(), or makes it. The config remembers it from then on.
std::unique_ptr<store::Pool> open_pool_of(const config::Config& config);

// Takes those `suspects` out of the config whose user, group or key the host lacks, so that they stop no
// other disk. Returns them, each with the reason: they are the next time's suspects.
std::map<std::string, std::string> withhold_unfit(config::Config& config,
                                                  const std::map<std::string, std::string>& suspects);

// The suspects of a daemon that starts: the disks that the pool has already.
std::map<std::string, std::string> suspect_all(const store::Label& label);

// Throws if a program that the config needs is missing.
void check_programs(const config::Config& config);

// The same as preflight() for a config whose device is to get a new pool, whatever it holds now.
void preflight_new_pool(const config::Config& config);

// The disks that the pool keeps although the config does not name them.
std::vector<store::DiskRecord> unserved_disks(const config::Config& config, const store::Label& label);

}  // namespace fairdisk::cli
