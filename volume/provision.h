#pragma once

#include <string>

#include "volume/backend.h"

namespace fairdisk::volume {

// Makes a volume. It succeeds for a disk that exists, unless an option contradicts it. The options are the
// keys that core/config/keys.cc opens to volumes, the `uid` and `gid` of the data directory, and the snapshot
// that a clone is `from`. A new one gets `noted` too, by which it may be formatted already.
void provision(Backend& backend, const std::string& name, const Strings& options, Strings noted = {});

// Whether provision() made it, and the config does not name it. Only then may a driver delete it.
bool is_provisioned(const Volume& volume);

}  // namespace fairdisk::volume
