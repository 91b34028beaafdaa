#include "core/base/figures.h"

#include <fmt/core.h>

#include <array>
#include <cmath>
#include <span>

namespace fairdisk {
namespace {

std::string scaled(double value, double step, std::span<const char* const> units) {
  std::size_t unit = 0;
  for (; std::round(value) >= step && unit + 1 < units.size(); ++unit) value /= step;
  const int decimals = unit > 0 && value < 99.95 ? 1 : 0;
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

std::string rough_count(double count) {
  static constexpr std::array kUnits{"", "k", "M"};
  return count > 0 && count < 0.95 ? fmt::format("{:.1f}", count) : scaled(count, 1000, kUnits);
}

std::string rough_percent(double percent) {
  return fmt::format("{:.{}f}%", percent, percent > 0 && percent < 9.95 ? 1 : 0);
}

}  // namespace fairdisk
