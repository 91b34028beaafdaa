#include "core/control/iocost/donation.h"

#include <algorithm>

namespace fairdisk::control {

void DonationSolver::solve(std::span<const NodeReport> nodes, std::span<const std::optional<Share>> keeps,
                           std::vector<Donation>& donations) {
  donations.clear();
  subtrees_.assign(nodes.size() + 1, {});
  Subtree& root = subtrees_.back();
  const auto parent_of = [&](std::size_t i) -> Subtree& {
    return nodes[i].parent == NodeReport::kTop ? root : subtrees_[nodes[i].parent];
  };

  for (std::size_t i = nodes.size(); i-- > 0;) {
    Subtree& self = subtrees_[i];
    if (keeps[i]) {
      self.kept = keeps[i]->count();
    } else if (nodes[i].is_disk) {
      self.others = nodes[i].due.count();
    }
    Subtree& parent = parent_of(i);
    parent.others += self.others;
    parent.kept += self.kept;
    parent.weight_sum += nodes[i].weight;
  }
  if (root.kept == 0 || root.others == 0) return;

  // Equation 4 holds at every level, so all that does not donate grows by one and the same factor.
  const double growth = (1 - root.kept) / root.others;
  root.share_after = 1;
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    Subtree& self = subtrees_[i];
    self.share_after = self.others * growth + self.kept;
    parent_of(i).most_kept = std::max(parent_of(i).most_kept, self.share_after / nodes[i].weight);
  }

  // Equation 5, s' = s (h - d) / h * h' / (h' - d'), in which (h' - d') / (h - d) is that factor. It
  // says nothing where all children donate: the one that keeps the most then keeps its whole weight.
  const auto sum_after = [&](const Subtree& group, double due) {
    return group.others > 0 ? group.weight_sum * group.share_after / (due * growth)
                            : group.share_after / group.most_kept;
  };
  root.sum_after = sum_after(root, 1);
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    Subtree& self = subtrees_[i];
    if (self.kept == 0) continue;
    if (!nodes[i].is_disk) self.sum_after = sum_after(self, nodes[i].due.count());
    const Subtree& parent = parent_of(i);
    donations.push_back({nodes[i].id, parent.sum_after * self.share_after / parent.share_after});
  }
}

}  // namespace fairdisk::control
