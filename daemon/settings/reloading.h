// What a running daemon can take from a changed config file.
#pragma once

#include "core/config/config.h"

namespace fairdisk::daemon {

// Throws a UsageError that names each changed key that needs a restart.
void check_reloadable(const config::Config& running, const config::Config& read);

// Whether the model or the QoS differs.
bool needs_retuning(const config::Config& running, const config::Config& read);

}  // namespace fairdisk::daemon
