#pragma once

#include "core/config/config.h"

namespace fairdisk::config {

// Checks what a disk's access asks of this host at this moment: that its TLS files can be used, and that
// this user may give its socket away. Throws UsageError.
void check_on_host(const Disk& disk);

// The same for every disk, with the place of the mistake.
void check_on_host(const Config& config);

}  // namespace fairdisk::config
