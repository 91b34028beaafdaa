#pragma once

#include <systemd/sd-daemon.h>

namespace fairdisk::cli {

// Tells systemd, if it started us, that every disk is served.
inline void announce_readiness() { sd_notify(0, "READY=1"); }

}  // namespace fairdisk::cli
