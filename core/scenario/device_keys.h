#pragma once

#include "core/scenario/fields.h"
#include "core/sim/devices.h"

namespace fairdisk::scenario {

// A scenario's [device], which speaks in the rates of a data sheet.
sim::DeviceSpec read_device(Fields& fields);

}  // namespace fairdisk::scenario
