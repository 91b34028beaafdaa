#include "core/control/iocost/donation.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <random>

namespace fairdisk::control {
namespace {

using doctest::Approx;

// A tree in which every leaf is active. Its nodes have the ids 1, 2, 3 and so on.
class Donating {
 public:
  NodeId add(NodeId parent, std::uint32_t weight) {
    if (parent != kRoot) nodes_[parent - 1].is_disk = false;
    const NodeId id = tree.add(parent, weight);
    nodes_.push_back({.id = id,
                      .parent = parent == kRoot ? NodeReport::kTop : parent - 1,
                      .weight = static_cast<double>(weight)});
    return id;
  }

  const std::vector<NodeReport>& activate() {
    for (const NodeReport& node : nodes_) {
      if (node.is_disk) tree.activate(node.id);
    }
    for (NodeReport& node : nodes_) node.due = tree.shares(node.id).due;
    return nodes_;
  }

  void donate(const std::map<NodeId, double>& donors) {
    std::vector<std::optional<Share>> keeps(nodes_.size());
    for (const auto& [id, keep] : donors) keeps[id - 1] = Share(keep);
    DonationSolver().solve(nodes_, keeps, donations);
    tree.donate(donations);
  }

  double before(NodeId id) { return id == kRoot ? 1 : tree.shares(id).due.count(); }
  double after(NodeId id) { return id == kRoot ? 1 : tree.shares(id).now.count(); }

  Hierarchy tree;
  std::vector<Donation> donations;

 private:
  std::vector<NodeReport> nodes_;
};

TEST_CASE_FIXTURE(Donating, "figure 7: B gives half of its two thirds to A, and takes it back") {
  const NodeId a = add(kRoot, 100);
  const NodeId b = add(kRoot, 200);
  activate();
  donate({{b, 1.0 / 3}});
  CHECK(after(a) == Approx(2.0 / 3));
  tree.take_back(b, 0.25);
  CHECK(after(b) == Approx(0.5));
  tree.take_back(b, 1);
  CHECK(after(b) == Approx(2.0 / 3));
}

TEST_CASE_FIXTURE(Donating,
                  "figure 8: the 0.25 that B and H give up reaches E, F and G as 0.07, 0.02 and 0.16") {
  const NodeId b = add(kRoot, 250);
  const NodeId c = add(kRoot, 200);
  const NodeId d = add(kRoot, 550);
  const NodeId e = add(c, 400);
  const NodeId f = add(c, 100);
  const NodeId g = add(d, 350);
  const NodeId h = add(d, 200);
  activate();
  REQUIRE(before(e) == Approx(0.16));
  REQUIRE(before(f) == Approx(0.04));
  REQUIRE(before(g) == Approx(0.35));

  donate({{b, 0.1}, {h, 0.1}});
  const auto hundredths_gained = [&](NodeId id) { return std::lround(100 * (after(id) - before(id))); };
  CHECK(hundredths_gained(e) == 7);
  CHECK(hundredths_gained(f) == 2);
  CHECK(hundredths_gained(g) == 16);
  CHECK(donations.size() == 3);  // B, D and H: only the paths from the donors to the root change

  tree.take_back(h, 1);
  tree.take_back(b, 1);
  for (const NodeId id : {b, e, f, g, h}) CHECK(after(id) == Approx(before(id)));
}

// The paper's d and d', and its s and s' for each node's children, by NodeId.
struct Sums {
  double d = 0;
  double d_after = 0;
  double s = 0;
  double s_after = 0;
};

std::vector<Sums> sum_up(Donating& subject, const std::vector<NodeReport>& nodes,
                         const std::map<NodeId, double>& donors) {
  std::vector<Sums> sums(nodes.size() + 1);
  for (const auto& [donor, keep] : donors) {
    for (NodeId id = donor;; id = subject.tree.parent(id)) {
      sums[id].d += subject.before(donor);
      sums[id].d_after += keep;
      if (id == kRoot) break;
    }
  }
  for (const NodeReport& node : nodes) {
    Sums& parent = sums[subject.tree.parent(node.id)];
    const auto donation = std::ranges::find(subject.donations, node.id, &Donation::node);
    parent.s += node.weight;
    parent.s_after += donation == subject.donations.end() ? node.weight : donation->weight_in_use;
  }
  return sums;
}

TEST_CASE("on random trees, equations 4 and 5 hold and the shares sum to one") {
  for (unsigned seed = 1; seed <= 500; ++seed) {
    CAPTURE(seed);
    std::mt19937 random(seed);
    Donating subject;
    const auto size = static_cast<NodeId>(2 + random() % 25);
    for (NodeId known = 0; known < size; ++known) {
      subject.add(static_cast<NodeId>(random() % (known + 1)),
                  static_cast<std::uint32_t>(10 + random() % 990));
    }
    const std::vector<NodeReport>& nodes = subject.activate();
    std::map<NodeId, double> donors;
    for (const NodeReport& node : nodes) {
      const double part = static_cast<double>(1 + random() % 99) / 100;
      if (node.is_disk && node.id != size && random() % 2 == 0) donors[node.id] = node.due.count() * part;
    }
    subject.donate(donors);

    const std::vector<Sums> sums = sum_up(subject, nodes, donors);
    const auto others = [&](NodeId id) { return subject.before(id) - sums[id].d; };
    const auto others_after = [&](NodeId id) { return subject.after(id) - sums[id].d_after; };
    double total = 0;
    for (const NodeReport& node : nodes) {
      const NodeId p = subject.tree.parent(node.id);
      if (node.is_disk) total += subject.after(node.id);
      if (donors.contains(node.id)) CHECK(subject.after(node.id) / donors[node.id] == Approx(1));
      if (others(p) < 1e-12) continue;  // all below it donate
      CHECK(others(node.id) / others(p) == Approx(others_after(node.id) / others_after(p)));
      CHECK(sums[p].s * others(p) / subject.before(p) ==
            Approx(sums[p].s_after * others_after(p) / subject.after(p)));
    }
    CHECK(total == Approx(1));
  }
}

}  // namespace
}  // namespace fairdisk::control
