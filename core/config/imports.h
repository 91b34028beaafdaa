#pragma once

#include "core/config/config.h"

namespace fairdisk::config {

// Moves what `config.imports` says into the model and the QoS, wherever no single key says otherwise.
// Linux's strings come before a hwdb entry.
void resolve_imports(Config& config);

}  // namespace fairdisk::config
