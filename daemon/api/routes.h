#pragma once

#include "daemon/exports/admissions.h"
#include "daemon/exports/attachments.h"
#include "daemon/settings/manager.h"
#include "core/admin/routes.h"

namespace fairdisk::daemon {

struct Daemon {
  admin::Loop& loop;
  Manager& manager;
  store::Pool& pool;
  engine::Engine& engine;
  Admissions& admissions;
  Attachments& attachments;
};

// Status and live management, as docs/api.md describes them. The routes refer to the daemon's parts.
admin::Routes admin_routes(const Daemon& daemon);

}  // namespace fairdisk::daemon
