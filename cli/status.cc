#include <fmt/core.h>

#include "core/admin/client.h"
#include "cli/commands.h"
#include "cli/status_table.h"

namespace fairdisk::cli {

void status(const config::RunDir& run_dir, bool as_json) {
  const std::string json = admin::ask_daemon(run_dir, {.method = "GET", .target = "/status"});
  fmt::print("{}", as_json ? json : status_table(json));
}

}  // namespace fairdisk::cli
