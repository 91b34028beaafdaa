// What the issue path and the planner tell each other, once a period. They share nothing else, so
// they can run on different threads without a lock between them. Both structs are made to be reused:
// once their vectors have grown, filling them allocates nothing.
#pragma once

#include <cstdint>
#include <vector>

#include "core/control/request.h"

namespace fairdisk::control {

// How the issue thread spent a period, as parts of it. The engine fills this in.
struct HostLoad {
  double running = 0;           // on a core
  double waiting_for_core = 0;  // ready to run, but not running
};

struct Report {
  HostLoad host;
};

struct Plan {};

}  // namespace fairdisk::control
