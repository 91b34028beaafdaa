#include "core/chart/axis.h"

#include <algorithm>
#include <cmath>
#include <iterator>

namespace fairdisk::chart {
namespace {

// More labels than this crowd a panel.
constexpr double kMostSteps = 8;

// Keeps the arithmetic below far from overflow.
constexpr double kLargest = 1e100;

double decade_of(double value) { return std::pow(10, std::floor(std::log10(value))); }

// The nearest of 1, 2, 5, 10, 20 and so on, in either direction.
double round_above(double value) {
  const double decade = decade_of(value);
  for (const double factor : {1, 2, 5}) {
    if (factor * decade >= value) return factor * decade;
  }
  return 10 * decade;
}

double round_below(double value) {
  const double decade = decade_of(value);
  for (const double factor : {5, 2}) {
    if (factor * decade <= value) return factor * decade;
  }
  return decade;
}

std::vector<double> linear_ticks(double low, double high) {
  if (high - low < 1 / kLargest) high = low + 1;
  const double step = round_above((high - low) / kMostSteps);
  std::vector<double> ticks;
  for (long i = std::lround(std::floor(low / step)); ticks.empty() || ticks.back() < high; ++i) {
    ticks.push_back(static_cast<double>(i) * step);
  }
  return ticks;
}

std::vector<double> logarithmic_ticks(double low, double high) {
  const bool decades_only = 3 * std::log10(high / low) > kMostSteps;
  std::vector<double> ticks{decades_only ? decade_of(low) : round_below(low)};
  while (ticks.size() < 2 || ticks.back() < high) {
    ticks.push_back(decades_only ? 10 * ticks.back() : round_above(1.5 * ticks.back()));
  }
  return ticks;
}

}  // namespace

Axis::Axis(Scale scale, std::span<const double> values) : scale_(scale) {
  std::vector<double> shown;
  std::ranges::copy_if(values, std::back_inserter(shown), [&](double value) { return can_show(value); });
  if (shown.empty()) shown.push_back(1);
  const auto [low, high] = std::ranges::minmax(shown);
  ticks_ = scale == Scale::linear ? linear_ticks(std::min(low, 0.0), std::max(high, 0.0))
                                  : logarithmic_ticks(low, high);
}

bool Axis::can_show(double value) const {
  return std::abs(value) < kLargest && (scale_ == Scale::linear || value > 1 / kLargest);
}

double Axis::fraction(double value) const {
  if (scale_ == Scale::linear) return (value - ticks_.front()) / (ticks_.back() - ticks_.front());
  return std::log(value / ticks_.front()) / std::log(ticks_.back() / ticks_.front());
}

}  // namespace fairdisk::chart
