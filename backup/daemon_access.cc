#include "backup/daemon_access.h"

#include "backup/pipeline.h"
#include "core/admin/json.h"

namespace fairdisk::backup {

Uuid uuid_in(const boost::json::value& described) {
  return Uuid::parse(admin::text_at(described, "/uuid")).value();
}

// One slot is for block status.
channel::ClientOptions channel_to(const config::RunDir& run_dir, const Uuid& disk, channel::Intent intent) {
  constexpr std::chrono::seconds kWaitForRestart{20};
  return {.engine_socket = run_dir.engine_socket(),
          .disk = disk,
          .slots = Pipeline::kDepth + 1,
          .window = Pipeline::kDepth,
          .reconnect = kWaitForRestart,
          .intent = intent};
}

}  // namespace fairdisk::backup
