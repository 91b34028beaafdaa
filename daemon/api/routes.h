#pragma once

#include <boost/json/value.hpp>

#include "core/admin/routes.h"
#include "daemon/exports/admissions.h"
#include "daemon/exports/attachments.h"
#include "daemon/exports/snapshot_taker.h"
#include "daemon/exports/staging.h"
#include "daemon/settings/manager.h"
#include "daemon/settings/temporaries.h"

namespace fairdisk::daemon {

struct Daemon {
  admin::Loop& loop;
  Manager& manager;
  store::Pool& pool;
  engine::Engine& engine;
  Admissions& admissions;
  Attachments& attachments;
  SnapshotTaker& snapshots;
  Temporaries& temporaries;
  Staging& staging;
};

// Status and live management, as docs/api.md describes them. The routes refer to the daemon's parts.
admin::Routes admin_routes(const Daemon& daemon);

// These are for the files that make those.
inline constexpr const char* kOwnerField = "owner_lock";
void add_snapshot_routes(admin::Routes& routes, const Daemon& daemon);
void add_volume_routes(admin::Routes& routes, const Daemon& daemon);
std::string text_of(std::string_view key, const boost::json::value& value);  // as a user would type it
std::map<Uuid, engine::SpaceStatistics> space_of(engine::Engine& engine);    // empty while the device hangs

}  // namespace fairdisk::daemon
