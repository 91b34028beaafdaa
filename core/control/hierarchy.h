// The weight tree. A node's hweight is its weight over that of its active siblings, compounded up to
// the root. Hweights are cached, and every change to the tree moves a generation number on, so that
// each is worked out again only when it is next asked for.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "core/control/request.h"

namespace fairdisk::control {

// What a donor, or a group above one, has left of its weight.
struct Donation {
  NodeId node = kRoot;
  double weight_in_use = 0;
};

class Hierarchy {
 public:
  struct Shares {
    Share due;  // by weight, among the nodes that are active; 0 for an idle one
    Share now;  // after donation
  };

  NodeId add(NodeId parent, std::uint32_t weight);
  void remove(NodeId id);
  void set_weight(NodeId id, std::uint32_t weight);
  void set_parent(NodeId id, NodeId parent);

  // Ends all bending and donation, which were worked out for the tree as it was. The three above do so
  // too, unless the node is idle: then they cost next to nothing, and change no share.
  void straighten();

  // Only leaves are activated; a group is active while any leaf below it is.
  void activate(NodeId leaf);
  template <typename Predicate>
  void deactivate_if(Predicate is_idle) {
    for (const NodeId id : active_) {
      if (is_leaf(id) && nodes_[id].active && is_idle(id)) deactivate(id);
    }
    if (std::erase_if(active_, [&](NodeId id) { return !nodes_[id].active; }) > 0) sum_up();
  }

  // Gives the active nodes other weights to share by, in their order, until the tree or their activity
  // changes.
  void bend(std::span<const double> weights);

  // Ends all earlier donations, and starts these.
  void donate(std::span<const Donation> donations);
  // Gives a donor back `part` of its whole weight, and its groups as much as goes with that.
  void take_back(NodeId leaf, double part);
  bool is_donating(NodeId id) const { return nodes_[id].in_use < nodes_[id].bent; }

  Shares shares(NodeId id) {
    if (nodes_[id].generation != generation_) compound(id);
    return nodes_[id].shares;
  }
  std::uint64_t generation() const { return generation_; }

  bool is_active(NodeId id) const { return nodes_[id].active; }
  std::span<const NodeId> active() const { return active_; }  // parents first, without the root
  NodeId parent(NodeId id) const { return nodes_[id].parent; }
  std::uint32_t weight(NodeId id) const { return nodes_[id].weight; }
  double bent_weight(NodeId id) const { return nodes_[id].bent; }
  bool is_leaf(NodeId id) const { return nodes_[id].active_children == 0; }  // among the active nodes
  std::size_t size() const { return nodes_.size(); }

 private:
  struct Node {
    NodeId parent = kRoot;
    std::uint32_t weight = 0;
    double bent = 0;      // the weight, as reserves, limits and debt have changed it
    double in_use = 0;    // that, less what is donated
    double bent_sum = 0;  // over those
    double in_use_sum = 0;
    std::uint32_t active_children = 0;
    bool active = false;
    std::uint64_t generation = 0;  // of `shares`
    Shares shares;
  };

  void deactivate(NodeId leaf);
  void sum_up();
  void set_in_use(NodeId id, double in_use);
  void follow_children(NodeId group);
  void compound(NodeId id);

  std::vector<Node> nodes_{1};
  std::vector<NodeId> active_;
  std::vector<NodeId> free_;
  std::uint64_t generation_ = 1;
};

}  // namespace fairdisk::control
