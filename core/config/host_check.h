#pragma once

#include <set>
#include <string>

#include "core/config/config.h"

namespace fairdisk::config {

// Checks what a disk's access asks of this host at this moment: that its TLS files can be used, and that
// this user may give its socket away. Throws UsageError.
void check_on_host(const DiskSettings& disk);

// The same, with the place of the mistake in the config.
void check_on_host(const Config& config, const DiskSettings& disk);

// What lets a TCP client in: the keys, or the authority's certificate. Disks that have one in common are open
// to each other's clients.
std::set<std::string> secrets_of(const Access& access);

}  // namespace fairdisk::config
