#pragma once

#include <chrono>

#include "core/admin/loop.h"
#include "core/admin/routes.h"
#include "daemon/api/metrics/group_counters.h"
#include "daemon/settings/manager.h"

namespace fairdisk::daemon {

// Answers GET /metrics, on the admin thread.
class Exporter {
 public:
  // If the config has metrics.tcp, listens there, for that route alone. Throws Error if it cannot.
  Exporter(admin::Loop& loop, const Manager& manager, engine::Engine& engine, const store::Pool& pool);
  Exporter(const Exporter&) = delete;
  Exporter& operator=(const Exporter&) = delete;

  void add_route(admin::Routes& routes);

 private:
  using Clock = std::chrono::steady_clock;

  admin::Response scrape();
  const admin::Response& recent_scrape();

  const Manager& manager_;
  engine::Engine& engine_;
  const store::Pool& pool_;
  const std::chrono::system_clock::time_point started_ = std::chrono::system_clock::now();
  GroupCounters groups_;
  admin::Response recent_;
  Clock::time_point recent_until_;
};

}  // namespace fairdisk::daemon
