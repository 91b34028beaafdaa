// Budget donation: the paper's weight-tree update, section 3.6. Given the hweight that each donor is
// to keep, it finds lower weights for the donors and the groups above them, such that what is given up
// reaches all other disks in proportion to their hweights while their weights stay as they are.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "core/control/plan.h"

namespace fairdisk::control {

class DonationSolver {
 public:
  // `keeps[i]` is set where nodes[i] is a donor, to less than its due. If all disks are donors there is
  // nobody to give to, and `donations` is left empty.
  void solve(std::span<const NodeReport> nodes, std::span<const std::optional<Share>> keeps,
             std::vector<Donation>& donations);

 private:
  // In the paper's letters. It has d, the donors' hweight; we keep h - d, which cannot round below zero.
  struct Subtree {
    double others = 0;       // h - d
    double kept = 0;         // d'
    double weight_sum = 0;   // s of its children
    double share_after = 0;  // h'
    double sum_after = 0;    // s' of its children
    double most_kept = 0;    // the largest h' / w among its children
  };

  std::vector<Subtree> subtrees_;  // as the nodes, and then the root
};

}  // namespace fairdisk::control
