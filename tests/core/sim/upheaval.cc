#include "tests/core/sim/upheaval.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <string>

namespace fairdisk::sim {
namespace {

using control::kRoot;
using control::Share;

// The kernel's nbd driver gives up on a request after this long.
constexpr Duration kTimeout = 30s;

}  // namespace

control::PolicyKind policy_of(std::uint64_t seed) {
  using enum control::PolicyKind;
  constexpr std::array kPolicies{iocost, none, iocost, fairio, wdt};
  return kPolicies.at(seed % kPolicies.size());
}

void Upheaval::include(NodeId node, NodeId parent, bool is_disk) {
  (is_disk ? disks_ : groups_).push_back(node);
  parents_[node] = first_parents_[node] = parent;
}

void Upheaval::run(int steps) {
  add_guest();
  for (int step = 0; step < steps; ++step) {
    switch (random_.below(3)) {
      case 0: change_tree(); break;
      case 1: change_guests(); break;
      default: change_device();
    }
    simulation_.run(1ms * (1 + random_.below(400)));
    check_shares();
  }
}

void Upheaval::let_guests_finish() {
  for (const NodeId guest : guests_) simulation_.stop(guest);
  Instant limit = simulation_.now() + kTimeout;
  do {
    const std::size_t left = simulation_.unanswered();
    CAPTURE(left);
    REQUIRE(simulation_.now() < limit);
    simulation_.run(1s);
    // A ceiling holds even overdue requests, so a deep queue may take minutes. But it must keep shrinking.
    if (has_ceilings_ && simulation_.unanswered() < left) limit = simulation_.now() + kTimeout;
  } while (std::ranges::any_of(guests_, [&](NodeId guest) { return simulation_.has_unanswered(guest); }));
}

void Upheaval::end() {
  simulation_.device().slow_down(1);
  dispatcher_.retune(setup_.tuning);
  for (const auto& [node, parent] : parents_) {
    dispatcher_.set_sla(node, {});
    dispatcher_.set_parent(node, kRoot);
  }
  for (const auto& [node, parent] : first_parents_) dispatcher_.set_parent(node, parent);
  has_ceilings_ = false;
  for (const NodeId guest : guests_) hang_up(guest);
  let_guests_finish();
  for (const auto& [node, parent] : parents_) {
    if (!first_parents_.contains(node)) dispatcher_.remove(node);
  }
}

std::uint32_t Upheaval::any_weight() { return any(std::array<std::uint32_t, 4>{1, 100, 300, 10000}); }

Load Upheaval::any_load() {
  const Op op = any(std::array{Op::read, Op::read, Op::write, Op::write, Op::flush, Op::trim});
  return {.op = op,
          .size = kib(4 << random_.below(10)),
          .depth = 1 << random_.below(6),
          .streams = static_cast<int>(random_.below(3)),
          .fua = op == Op::write && one_in(4),
          .think = one_in(3) ? 1ms * static_cast<int>(random_.below(200)) : 0ms};
}

control::Sla Upheaval::any_sla(bool is_disk) {
  control::Sla sla;
  if (one_in(2)) sla.reserve = Share(0.01 + 0.1 * random_.unit());
  if (one_in(3)) sla.limit = Share(0.11 + 0.5 * random_.unit());
  if (one_in(6)) sla.iops.total = 20 + 1000 * random_.unit();
  if (one_in(6)) sla.bps.write = 1e6 + 20e6 * random_.unit();
  has_ceilings_ |= sla.limit || sla.iops.total > 0 || sla.bps.write > 0;
  sla.urgent = is_disk && one_in(5);
  sla.pausable = sla.urgent && one_in(2);
  return sla;
}

void Upheaval::change_tree() {
  const NodeId node = any_node();
  if (node == kRoot || one_in(5)) {
    const NodeId parent = any(groups_);
    groups_.push_back(dispatcher_.add_group(parent, any_weight()));
    parents_[groups_.back()] = parent;
    return;
  }
  switch (random_.below(with_sla_ ? 4 : 2)) {
    case 0: return dispatcher_.set_weight(node, any_weight());
    case 1: return move(node, any(groups_));
    default: return dispatcher_.set_sla(node, any_sla(std::ranges::count(disks_, node) > 0));
  }
}

void Upheaval::change_guests() {
  switch (random_.below(6)) {
    case 0: simulation_.start(any(guests_), any_load()); break;
    case 1: simulation_.stop(any(guests_)); break;
    case 2: simulation_.abandon(any(disks_)); break;
    case 3: remove_guest(any(guests_)); break;
    default: add_guest();
  }
}

void Upheaval::change_device() {
  switch (random_.below(4)) {
    case 0: return dispatcher_.retune(on(setup_.device, 0.2 + 4 * random_.unit()).tuning);
    case 1: return simulation_.device().stall(1ms * random_.below(500), simulation_.now());
    case 2: return simulation_.device().slow_down(0.5 + 2 * random_.unit());
    default:
      simulation_.fail(any(std::array{0.01, 0.3, 1.0}));
      simulation_.run(1ms * (1 + random_.below(150)));
      simulation_.fail(0);
  }
}

void Upheaval::add_guest() {
  const NodeId parent = any(groups_);
  const std::uint32_t weight = any_weight();
  const NodeId guest = simulation_.add(weight, any_load(), parent);
  parents_[guest] = parent;
  disks_.push_back(guest);
  guests_.push_back(guest);
}

void Upheaval::move(NodeId node, NodeId parent) {
  for (NodeId above = parent; above != kRoot; above = parents_.at(above)) {
    if (above == node) return;
  }
  dispatcher_.set_parent(node, parents_[node] = parent);
}

void Upheaval::hang_up(NodeId guest) {
  simulation_.stop(guest);
  simulation_.run(1ms);  // for what is on its way
  simulation_.abandon(guest);
}

// Unless its last requests are slow to end. The next node takes over its id.
void Upheaval::remove_guest(NodeId guest) {
  hang_up(guest);
  simulation_.run(1ms * (1 + random_.below(100)));
  if (guests_.size() == 1 || simulation_.has_unanswered(guest)) return;
  dispatcher_.remove(guest);
  parents_.erase(guest);
  std::erase(disks_, guest);
  std::erase(guests_, guest);
}

void Upheaval::check_shares() {
  double due = 0;
  double now = 0;
  for (const NodeId disk : disks_) {
    due += dispatcher_.shares(disk).due.count();
    now += dispatcher_.shares(disk).now.count();
  }
  if (due > 0) CHECK(due == within(1e-6, 1));
  CHECK(now == doctest::Approx(due).epsilon(1e-4));
}

}  // namespace fairdisk::sim
