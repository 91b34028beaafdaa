#pragma once

#include <chrono>
#include <functional>

#include "core/admin/routes.h"
#include "core/admin/strands.h"
#include "docker/volumes.h"

namespace fairdisk::docker {

// Runs work after a pause, as admin::Loop::after does.
using After = std::function<void(std::chrono::nanoseconds, std::function<void()>)>;

// The volume plugin protocol of Docker and Podman: JSON over POST. Questions are answered at once, and
// changes in their volume's strand.
admin::Routes plugin_routes(Volumes& volumes, admin::Strands& strands, const After& after);

}  // namespace fairdisk::docker
