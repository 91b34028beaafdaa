#include "cli/figures.h"

#include <fmt/core.h>

#include <array>
#include <span>

namespace fairdisk::cli {
namespace {

std::string scaled(double value, double step, std::span<const char* const> units) {
  std::size_t unit = 0;
  for (; value >= step && unit + 1 < units.size(); ++unit) value /= step;
  const int decimals = unit > 0 && value < 100 ? 1 : 0;
  return fmt::format("{:.{}f}{}", value, decimals, units[unit]);
}

}  // namespace

std::string rough_size(double bytes) {
  static constexpr std::array kUnits{"B", "KiB", "MiB", "GiB", "TiB", "PiB"};
  return scaled(bytes, 1024, kUnits);
}

std::string rough_time(double microseconds) {
  static constexpr std::array kUnits{"us", "ms", "s"};
  return scaled(microseconds, 1000, kUnits);
}

}  // namespace fairdisk::cli
