#pragma once

#include <string_view>
#include <unordered_map>
#include <vector>

namespace fairdisk {

// Finds disks or groups by name in constant time. The vector must outlive it, unchanged.
template <typename Node>
class ByName {
 public:
  explicit ByName(const std::vector<Node>& nodes) {
    nodes_.reserve(nodes.size());
    for (const Node& node : nodes) nodes_.emplace(node.name, &node);
  }

  ByName(const ByName&) = delete;  // a copy of its owner would point into the original
  ByName& operator=(const ByName&) = delete;

  bool contains(std::string_view name) const { return nodes_.contains(name); }
  const Node& at(std::string_view name) const { return *nodes_.at(name); }
  const Node* find(std::string_view name) const {
    const auto found = nodes_.find(name);
    return found == nodes_.end() ? nullptr : found->second;
  }

 private:
  std::unordered_map<std::string_view, const Node*> nodes_;
};

}  // namespace fairdisk
