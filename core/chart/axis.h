#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace fairdisk::chart {

enum class Scale : std::uint8_t { linear, logarithmic };

// A range that holds some values, and starts and ends on round numbers. A linear one includes zero.
class Axis {
 public:
  Axis(Scale scale, std::span<const double> values);  // those that it cannot show are ignored

  bool can_show(double value) const;
  const std::vector<double>& ticks() const { return ticks_; }  // at least two
  double fraction(double value) const;                         // 0 at the first tick, and 1 at the last

 private:
  Scale scale_;
  std::vector<double> ticks_;
};

}  // namespace fairdisk::chart
