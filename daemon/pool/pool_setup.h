#pragma once

#include <memory>

#include "core/config/config.h"
#include "core/store/open.h"

namespace fairdisk::daemon {

// What a config asks of its pool.
store::PoolSpec pool_spec(const config::Config& config);

// What the config's device holds, or would hold with a new pool. These throw if the config must not use it.
// They touch nothing, and work beside a daemon.
store::Survey survey_pool_of(const config::Config& config);
store::Label survey_new_pool_of(const config::Config& config);

// Opens the pool of a config that has passed preflight(), or makes it. The config remembers it from then on.
std::unique_ptr<store::Pool> open_pool_of(const config::Config& config);

}  // namespace fairdisk::daemon
