#include "core/control/zygaria/water_level.h"

#include <algorithm>
#include <cmath>

namespace fairdisk::control {
namespace {

// The level is found by halving, on a scale of ratios: this many steps make it exact to a billionth.
constexpr int kSteps = 36;
constexpr double kLowestLevel = 1e-20;

double held_at(const WaterLevelNode& node, double level) {
  return std::min(std::max(level * node.weight, node.floor), node.ceiling);
}

void share_out(std::span<WaterLevelNode> nodes, std::uint32_t first, double amount) {
  const auto total_at = [&](double level) {
    double total = 0;
    for (auto i = first; i != WaterLevelNode::kNone; i = nodes[i].next_sibling)
      total += held_at(nodes[i], level);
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
  for (auto i = first; i != WaterLevelNode::kNone; i = nodes[i].next_sibling)
    nodes[i].level = held_at(nodes[i], high) * fit;
}

}  // namespace

void find_water_levels(std::span<WaterLevelNode> nodes) {
  for (WaterLevelNode& node : nodes) {
    node.first_child = WaterLevelNode::kNone;
    node.level = 0;  // until its level is found: what its children can hold
  }
  std::uint32_t top = WaterLevelNode::kNone;
  for (auto i = static_cast<std::uint32_t>(nodes.size()); i-- > 0;) {
    WaterLevelNode& node = nodes[i];
    if (node.first_child != WaterLevelNode::kNone) node.ceiling = std::min(node.ceiling, node.level);
    std::uint32_t& first = node.parent == WaterLevelNode::kNone ? top : nodes[node.parent].first_child;
    node.next_sibling = first;
    first = i;
    if (node.parent != WaterLevelNode::kNone) nodes[node.parent].level += node.ceiling;
  }
  share_out(nodes, top, 1);
  for (const WaterLevelNode& node : nodes) {
    if (node.first_child != WaterLevelNode::kNone) share_out(nodes, node.first_child, node.level);
  }
}

}  // namespace fairdisk::control
