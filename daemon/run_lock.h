#pragma once

#include <optional>

#include "core/base/fd.h"
#include "core/config/run_dir.h"

namespace fairdisk::daemon {

// Makes the run directory if it is missing, and claims it for as long as the result stays open.
// Clears away the disk sockets that a killed daemon left.
Fd claim_run_dir(const config::RunDir& run_dir);

// The process that has claimed it. Not for that process itself, whose claim this would end.
std::optional<pid_t> run_dir_holder(const config::RunDir& run_dir);

}  // namespace fairdisk::daemon
