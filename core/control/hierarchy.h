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

  // Only leaves are activated; a group is active while any leaf below it is.
  void activate(NodeId leaf);
  template <typename Predicate>
  void deactivate_if(Predicate is_idle) {
    for (const NodeId id : active_) {
      if (nodes_[id].active_sum == 0 && nodes_[id].active && is_idle(id)) deactivate(id);
    }
    std::erase_if(active_, [&](NodeId id) { return !nodes_[id].active; });
  }

  // Ends all earlier donations, and starts these.
  void donate(std::span<const Donation> donations);
  // Gives a donor back `part` of its whole weight, and its groups as much as goes with that.
  void take_back(NodeId leaf, double part);
  bool is_donating(NodeId id) const { return nodes_[id].in_use < nodes_[id].weight; }

  Shares shares(NodeId id) {
    if (nodes_[id].generation != generation_) compound(id);
    return nodes_[id].shares;
  }
  std::uint64_t generation() const { return generation_; }

  bool is_active(NodeId id) const { return nodes_[id].active; }
  std::span<const NodeId> active() const { return active_; }  // parents first, without the root
  NodeId parent(NodeId id) const { return nodes_[id].parent; }
  std::uint32_t weight(NodeId id) const { return nodes_[id].weight; }
  std::size_t size() const { return nodes_.size(); }

 private:
  struct Node {
    NodeId parent = kRoot;
    std::uint32_t weight = 0;
    double in_use = 0;             // the weight less what is donated
    std::uint64_t active_sum = 0;  // of the active children's weights
    double in_use_sum = 0;
    bool active = false;
    std::uint64_t generation = 0;  // of `shares`
    Shares shares;
  };

  void deactivate(NodeId leaf);
  void set_in_use(NodeId id, double in_use);
  void follow_children(NodeId group);
  void compound(NodeId id);
  template <typename Change>
  void rearrange(Change change);

  std::vector<Node> nodes_{1};
  std::vector<NodeId> active_;
  std::vector<NodeId> free_;
  std::uint64_t generation_ = 1;
};

}  // namespace fairdisk::control
