#include "core/control/zygaria/water_level.h"

#include <algorithm>
#include <cmath>

namespace fairdisk::control {
namespace {

// The level is found by halving, on a scale of ratios: this many steps make it exact to a billionth.
constexpr int kSteps = 36;
constexpr double kLowestLevel = 1e-20;

double held_at(const Vessel& vessel, double level) {
  return std::min(std::max(level * vessel.weight, vessel.floor), vessel.ceiling);
}

void share_out(std::span<Vessel> vessels, std::uint32_t first, double amount) {
  const auto total_at = [&](double level) {
    double total = 0;
    for (auto i = first; i != Vessel::kNone; i = vessels[i].next_sibling) total += held_at(vessels[i], level);
    return total;
  };
  double low = kLowestLevel;
  double high = 1;
  for (int step = 0; step < kSteps; ++step) {
    const double middle = std::sqrt(low * high);
    (total_at(middle) < amount ? low : high) = middle;
  }
  const double total = total_at(high);
  const double fit = total > amount ? amount / total : 1;
  for (auto i = first; i != Vessel::kNone; i = vessels[i].next_sibling)
    vessels[i].level = held_at(vessels[i], high) * fit;
}

}  // namespace

void pour(std::span<Vessel> vessels) {
  for (Vessel& vessel : vessels) {
    vessel.first_child = Vessel::kNone;
    vessel.level = 0;  // until it is poured: what its children can hold
  }
  std::uint32_t top = Vessel::kNone;
  for (auto i = static_cast<std::uint32_t>(vessels.size()); i-- > 0;) {
    Vessel& vessel = vessels[i];
    if (vessel.first_child != Vessel::kNone) vessel.ceiling = std::min(vessel.ceiling, vessel.level);
    std::uint32_t& first = vessel.parent == Vessel::kNone ? top : vessels[vessel.parent].first_child;
    vessel.next_sibling = first;
    first = i;
    if (vessel.parent != Vessel::kNone) vessels[vessel.parent].level += vessel.ceiling;
  }
  share_out(vessels, top, 1);
  for (const Vessel& vessel : vessels) {
    if (vessel.first_child != Vessel::kNone) share_out(vessels, vessel.first_child, vessel.level);
  }
}

}  // namespace fairdisk::control
