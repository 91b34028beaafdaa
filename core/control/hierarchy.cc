#include "core/control/hierarchy.h"

#include <algorithm>
#include <cassert>

namespace fairdisk::control {
namespace {

// Deep trees of extreme weights would otherwise give prices beside which a double loses the others.
constexpr double kLeastShare = 1e-9;

}  // namespace

NodeId Hierarchy::add(NodeId parent, std::uint32_t weight) {
  if (free_.empty()) {
    free_.push_back(static_cast<NodeId>(nodes_.size()));
    nodes_.emplace_back();
    active_.reserve(nodes_.capacity());  // so that activation never allocates
  }
  const NodeId id = free_.back();
  free_.pop_back();
  nodes_[id] = {.parent = parent, .weight = weight};
  return id;
}

void Hierarchy::remove(NodeId id) {
  assert(is_leaf(id));
  if (nodes_[id].active) {
    deactivate_if([&](NodeId leaf) { return leaf == id; });
    straighten();
  }
  free_.push_back(id);
}

void Hierarchy::set_weight(NodeId id, std::uint32_t weight) {
  nodes_[id].weight = weight;
  if (nodes_[id].active) straighten();
}

void Hierarchy::set_parent(NodeId id, NodeId parent) {
  std::vector<NodeId> leaves;
  if (nodes_[id].active) {
    deactivate_if([&](NodeId leaf) {
      leaves.push_back(leaf);
      return true;
    });
  }
  nodes_[id].parent = parent;
  for (const NodeId leaf : leaves) activate(leaf);
}

void Hierarchy::straighten() {
  for (const NodeId id : active_) nodes_[id].bent = nodes_[id].in_use = nodes_[id].weight;
  sum_up();
}

void Hierarchy::activate(NodeId leaf) {
  const auto known = static_cast<std::ptrdiff_t>(active_.size());
  NodeId id = leaf;
  for (; id != kRoot && !nodes_[id].active; id = nodes_[id].parent) {
    Node& node = nodes_[id];
    node.active = true;
    node.bent = node.in_use = node.weight;
    Node& parent = nodes_[node.parent];
    if (parent.active_children++ == 0) parent.bent_sum = parent.in_use_sum = 0;
    parent.bent_sum += node.bent;
    parent.in_use_sum += node.in_use;
    active_.push_back(id);
  }
  std::reverse(active_.begin() + known, active_.end());
  follow_children(id);
}

void Hierarchy::deactivate(NodeId leaf) {
  for (NodeId id = leaf; id != kRoot && is_leaf(id); id = nodes_[id].parent) {
    nodes_[id].active = false;
    --nodes_[nodes_[id].parent].active_children;
  }
}

// Afresh, since subtracting a large weight from a sum would leave a small one to rounding.
void Hierarchy::sum_up() {
  nodes_[kRoot].bent_sum = nodes_[kRoot].in_use_sum = 0;
  for (const NodeId id : active_) {
    Node& node = nodes_[id];
    node.bent_sum = node.in_use_sum = 0;
    nodes_[node.parent].bent_sum += node.bent;
    nodes_[node.parent].in_use_sum += node.in_use;
  }
  ++generation_;
}

void Hierarchy::bend(std::span<const double> weights) {
  for (std::size_t i = 0; i < active_.size(); ++i) {
    Node& node = nodes_[active_[i]];
    const double kept = node.in_use / node.bent;
    node.bent = std::max(weights[i], kLeastShare);
    node.in_use = node.bent * kept;
  }
  sum_up();
}

void Hierarchy::donate(std::span<const Donation> donations) {
  for (const NodeId id : active_) nodes_[id].in_use = nodes_[id].bent;
  for (const Donation& donation : donations) {
    if (nodes_[donation.node].active) set_in_use(donation.node, donation.weight_in_use);
  }
  sum_up();
}

void Hierarchy::take_back(NodeId leaf, double part) {
  const Node& node = nodes_[leaf];
  set_in_use(leaf, node.in_use + part * node.bent);
  follow_children(node.parent);
}

void Hierarchy::set_in_use(NodeId id, double in_use) {
  Node& node = nodes_[id];
  in_use = std::clamp(in_use, node.bent * kLeastShare, node.bent);
  nodes_[node.parent].in_use_sum += in_use - node.in_use;
  node.in_use = in_use;
}

// A group that was donating on its children's behalf takes back as much as they now use.
void Hierarchy::follow_children(NodeId group) {
  for (NodeId id = group; id != kRoot; id = nodes_[id].parent) {
    const Node& node = nodes_[id];
    const double used = node.in_use_sum / node.bent_sum;
    set_in_use(id, std::max(node.in_use, node.bent * used));
  }
  ++generation_;
}

void Hierarchy::compound(NodeId id) {
  Node& asked = nodes_[id];
  asked.generation = generation_;
  asked.shares = {};
  if (!asked.active) return;
  double due = 1;
  double now = 1;
  for (; id != kRoot; id = nodes_[id].parent) {
    const Node& parent = nodes_[nodes_[id].parent];
    due *= nodes_[id].bent / parent.bent_sum;
    now *= std::min(nodes_[id].in_use / parent.in_use_sum, 1.0);
  }
  asked.shares = {Share(std::max(due, kLeastShare)), Share(std::max(now, kLeastShare))};
}

}  // namespace fairdisk::control
