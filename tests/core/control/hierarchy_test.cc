#include "core/control/hierarchy.h"

#include <doctest/doctest.h>

namespace fairdisk::control {
namespace {

using doctest::Approx;

struct Tree {
  Hierarchy tree;
  NodeId group = tree.add(kRoot, 300);
  NodeId a = tree.add(group, 100);
  NodeId b = tree.add(group, 200);
  NodeId c = tree.add(kRoot, 100);

  Tree() {
    for (const NodeId leaf : {a, b, c}) tree.activate(leaf);
  }
  double due(NodeId id) { return tree.shares(id).due.count(); }
};

TEST_CASE_FIXTURE(Tree, "an hweight compounds the weights up to the root") {
  CHECK(due(a) == Approx(0.25));
  CHECK(due(b) == Approx(0.5));
  CHECK(due(group) == Approx(0.75));
}

TEST_CASE_FIXTURE(Tree, "idle disks drop out, and a group with its last one") {
  tree.deactivate_if([&](NodeId id) { return id == b; });
  CHECK(due(a) == Approx(0.75));
  CHECK(due(b) == 0);
  tree.deactivate_if([&](NodeId id) { return id == a; });
  CHECK(due(c) == 1);
  CHECK(tree.active().size() == 1);
}

TEST_CASE_FIXTURE(Tree, "a change reaches cached hweights, and asking changes nothing") {
  CHECK(due(a) == Approx(0.25));
  const std::uint64_t generation = tree.generation();
  CHECK(due(c) == Approx(0.25));
  CHECK(tree.generation() == generation);
  tree.set_weight(group, 100);
  CHECK(due(a) == Approx(1.0 / 6));
  tree.set_parent(b, kRoot);
  CHECK(due(a) == Approx(0.25));
  tree.remove(b);
  CHECK(due(a) == Approx(0.5));
  CHECK(tree.add(kRoot, 1) == b);
}

TEST_CASE("groups nest to any depth") {
  Hierarchy tree;
  NodeId deepest = kRoot;
  for (int level = 0; level < 100000; ++level) deepest = tree.add(deepest, 100);
  tree.activate(deepest);
  tree.activate(tree.add(kRoot, 300));
  CHECK(tree.shares(deepest).now.count() == Approx(0.25));
}

}  // namespace
}  // namespace fairdisk::control
