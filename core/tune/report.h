#pragma once

#include <string>
#include <string_view>

#include "core/chart/line_chart.h"
#include "core/tune/tuner.h"

namespace fairdisk::tune {

// The steps as a table, and the choices. All but the balanced [qos] is comments, so the whole can be pasted.
std::string to_toml(const Findings& findings);

chart::LineChart to_chart(const Findings& findings, std::string_view device);

}  // namespace fairdisk::tune
