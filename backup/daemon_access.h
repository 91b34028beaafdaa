// How a backup reaches the daemon's disks and snapshots.
#pragma once

#include <boost/json/value.hpp>

#include "core/channel/client.h"
#include "core/config/run_dir.h"

namespace fairdisk::backup {

Uuid uuid_in(const boost::json::value& described);
channel::ClientOptions channel_to(const config::RunDir& run_dir, const Uuid& disk, channel::Intent intent);

}  // namespace fairdisk::backup
