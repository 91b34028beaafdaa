#include "cli/top/tree.h"

#include <fmt/core.h>

#include <algorithm>
#include <functional>
#include <map>

namespace fairdisk::cli::top {
namespace {

class Tree {
 public:
  Tree(const Reading& reading, Arrangement arrangement, const Glyphs& glyphs)
      : arrangement_(arrangement), glyphs_(glyphs) {
    for (const Node& node : reading.nodes) children_[node.parent].push_back(&node);
  }

  void add_children(std::vector<Row>& rows, const std::string& parent, const std::string& indent) {
    const std::vector<Row> siblings = arranged(children_[parent]);
    for (const Row& row : siblings) {
      std::string below;
      rows.push_back(row);
      if (!parent.empty()) {
        const bool is_last = &row == &siblings.back();
        rows.back().branches = indent + (is_last ? glyphs_.last_branch : glyphs_.branch);
        below = indent + (is_last ? repeated(" ", width_of(glyphs_.trunk)) : glyphs_.trunk);
      }
      if (row.node != nullptr && row.node->is_group) add_children(rows, row.node->name, below);
    }
  }

 private:
  std::vector<Row> arranged(std::vector<const Node*> nodes) const {
    if (arrangement_.busiest_first) std::ranges::stable_sort(nodes, std::greater{}, &Node::used);
    std::vector<Row> rows;
    int folded = 0;
    for (const Node* node : nodes) {
      if (arrangement_.fold_idle && node->idle) {
        folded += disks_in(*node);
      } else {
        rows.push_back({.label = node->is_group ? node->name + '/' : node->name, .node = node});
      }
    }
    if (folded > 0) rows.push_back({.label = fmt::format("({} idle)", folded)});
    return rows;
  }

  int disks_in(const Node& node) const {
    int count = node.is_group ? 0 : 1;
    if (const auto children = children_.find(node.name); children != children_.end()) {
      for (const Node* child : children->second) count += disks_in(*child);
    }
    return count;
  }

  Arrangement arrangement_;
  const Glyphs& glyphs_;
  std::map<std::string, std::vector<const Node*>> children_;  // by their parent's name
};

}  // namespace

std::vector<Row> rows_of(const Reading& reading, Arrangement arrangement, const Glyphs& glyphs) {
  std::vector<Row> rows;
  Tree(reading, arrangement, glyphs).add_children(rows, "", "");
  return rows;
}

}  // namespace fairdisk::cli::top
