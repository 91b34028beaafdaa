#pragma once

#include "core/config/config.h"
#include "core/config/document.h"

namespace fairdisk::config {

// Stores each key of the document in `config`, and notes its line. It judges keys one at a time, and
// throws a UsageError at the first that is unknown or has a bad value.
void read_keys(const Node::Table& document, Config& config);

}  // namespace fairdisk::config
