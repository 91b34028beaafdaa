// Which pool a config has served from each path, so that a path that leads elsewhere one day is noticed. That
// is kept beside the config, in CONFIG.pool: the device cannot vouch for itself, and the run directory does
// not outlast a reboot. Each line is `UUID "PATH"`.
#pragma once

#include <optional>

#include "core/config/config.h"

namespace fairdisk::daemon {

std::optional<Uuid> known_pool(const config::Config& config);

// Durable when it returns. Where nothing can be written, it logs what to do instead.
void remember_pool(const config::Config& config, const Uuid& pool);

}  // namespace fairdisk::daemon
