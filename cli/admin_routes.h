#pragma once

#include "cli/manager.h"
#include "core/admin/routes.h"

namespace fairdisk::cli {

// Status and live management, as docs/api.md describes them. The routes refer to the arguments.
admin::Routes admin_routes(Manager& manager, const store::DeviceTraits& device, engine::Engine& engine);

}  // namespace fairdisk::cli
