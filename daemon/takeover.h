#pragma once

#include "core/config/config.h"
#include "core/store/label.h"

namespace fairdisk::daemon {

// Throws an Error that names the clients that would be cut off if this program, serving `config` from the
// pool with `label`, replaced the daemon that runs now.
void check_takeover(const config::Config& config, const store::Label& label);

}  // namespace fairdisk::daemon
