#pragma once

#include <string>

#include "core/admin/routes.h"
#include "core/config/run_dir.h"

namespace fairdisk::cli {

// The body of the daemon's answer. Its refusal is thrown, as a UsageError if the request was at fault.
std::string ask_daemon(const config::RunDir& run_dir, const admin::Request& request);

}  // namespace fairdisk::cli
