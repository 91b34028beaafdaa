#pragma once

#include "core/chart/line_chart.h"
#include "core/scenario/run.h"

namespace fairdisk::scenario {

// Shares, IOPS and latency over time. With many disks it shows the top of the tree, or the busiest of that.
chart::LineChart plot(const Scenario& scenario, const Result& result);

}  // namespace fairdisk::scenario
