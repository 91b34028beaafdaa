#pragma once

#include <filesystem>

#include "core/chart/line_chart.h"

namespace fairdisk::cli {

// Throws a UsageError if the file cannot be written, or holds something other than an SVG. Changes nothing.
void check_plot_file(const std::filesystem::path& file);

// Makes the same check first.
void write_plot(const std::filesystem::path& file, const chart::LineChart& chart);

}  // namespace fairdisk::cli
