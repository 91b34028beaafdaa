#pragma once

#include "core/admin/routes.h"
#include "docker/lanes.h"
#include "docker/volumes.h"

namespace fairdisk::docker {

// The volume plugin protocol of Docker and Podman: JSON over POST. Questions are answered at once, and
// changes in their volume's lane.
admin::Routes plugin_routes(Volumes& volumes, Lanes& lanes);

}  // namespace fairdisk::docker
