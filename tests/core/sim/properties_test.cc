// What must hold for any tree, SLA and loads. A failure prints its seed and its tree.
#include <sstream>

#include "tests/core/sim/upheaval.h"

namespace fairdisk::sim {
namespace {

using control::kRoot;
using control::Share;
using control::Sla;

// Together they are longer than a request may wait.
constexpr Duration kWindow = 500ms;
constexpr int kWindows = 44;

constexpr int kUpheavalSteps = 30;

struct Member {
  NodeId parent = kRoot;
  std::uint32_t weight = 0;
  Sla sla;
  std::optional<Load> load;  // a group has none
  bool capped = false;       // by its own SLA, or those of a group above it

  double can_use = 0;  // what it is sure to want, and is allowed
  double use = 0;
  double iops = 0;
  double bps = 0;
};

class Trial {
 public:
  // With `upset`, the tree is measured after an upheaval has come and gone.
  Trial(const Setup& setup, bool upset) : random_(setup.seed), simulation_(setup) {
    grow(kRoot, 0.9, 0);
    if (one_in(4)) add_swap();
    if (upset) go_through_upheaval(setup);
    simulation_.device().slow_down(one_in(3) ? 2 : 1);
    simulation_.run(5s);
    for (int i = 0; i < kWindows; ++i) record(simulation_.run(kWindow));
    sum_up();
  }

  const std::vector<Member>& members() const { return members_; }  // by NodeId

  // Whether the device was used to 90% of what its tenants can use, and to 50% in every window, each
  // times `part`.
  bool kept_busy(double part = 1) const {
    const Member& root = members_[kRoot];
    return root.use >= 0.9 * part * root.can_use && idlest_window_ >= 0.5 * part * root.can_use;
  }

  // Whether a tenant that waits for its few requests gets less than its rate. It may then have turns, in
  // which the device is kept for it.
  bool has_slowed_waiter() const {
    return std::ranges::any_of(members_, [](const Member& member) {
      return member.load && member.load->rate > 0 && member.iops < 0.9 * member.load->rate;
    });
  }

  std::string describe() const {
    std::ostringstream text;
    text << ": use " << members_[kRoot].use << " of " << members_[kRoot].can_use << ", and " << idlest_window_
         << " at worst";
    for (NodeId id = 1; id < members_.size(); ++id) {
      const Member& member = members_[id];
      const Sla& sla = member.sla;
      text << "\n  " << id << " in " << member.parent << ": use " << member.use << ", weight "
           << member.weight;
      if (sla.reserve) text << ", reserve " << sla.reserve->count();
      if (sla.limit) text << ", limit " << sla.limit->count();
      text << (member.capped ? ", capped" : "") << (sla.urgent ? ", urgent" : "");
      if (const auto& load = member.load) {
        text << (load->op == Op::read ? ", reads " : ", writes ") << load->size.count() << " at depth "
             << load->depth << " and rate " << load->rate;
      }
    }
    return text.str();
  }

 private:
  bool one_in(std::uint64_t chances) { return random_.below(chances) == 0; }
  double between(double least, double most) { return std::lerp(least, most, random_.unit()); }
  std::uint32_t any_weight() { return static_cast<std::uint32_t>(std::pow(10, between(0, 4))); }

  // The children's reserves add up to at most `free`.
  void grow(NodeId parent, double free, int level) {
    for (std::uint64_t children = 2 + random_.below(2); children > 0; --children) {
      const double room = free * between(0.1, 0.7);
      free -= room;
      const bool is_group = level < 2 && one_in(3);
      Member member{.parent = parent, .weight = any_weight(), .sla = any_sla(room)};
      if (!is_group) member.load = any_load();
      const NodeId id = add(member);
      if (is_group) grow(id, room, level + 1);
    }
  }

  Sla any_sla(double room) {
    Sla sla;
    if (one_in(2)) sla.reserve = Share(room);
    if (one_in(4)) sla.limit = Share(std::max(room, 0.02) * between(1, 1.5));
    if (one_in(10)) sla.iops.total = between(50, 1000);
    if (one_in(10)) sla.bps.total = between(1e6, 20e6);
    return sla;
  }

  Load any_load() {
    Load load{.op = one_in(3) ? Op::write : Op::read, .size = kib(4U << random_.below(5))};
    load.depth = 16 << random_.below(3);
    if (one_in(4)) {
      load.depth = 1 << random_.below(3);
      load.rate = between(5, 300);
    }
    return load;
  }

  // In a group of its own, since debt may take a sibling's reserve and pass the group's limit.
  void add_swap() {
    const NodeId group = add({.weight = any_weight()});
    add({.parent = group, .weight = any_weight(), .sla = {.urgent = true}, .load = any_load()});
    add({.parent = group, .weight = any_weight(), .load = any_load()});
  }

  NodeId add(Member member) {
    control::Dispatcher& dispatcher = simulation_.dispatcher();
    const NodeId id = member.load ? simulation_.add(member.weight, *member.load, member.parent)
                                  : dispatcher.add_group(member.parent, member.weight);
    dispatcher.set_sla(id, member.sla);
    member.capped = members_[member.parent].capped || member.sla.iops.total + member.sla.bps.total > 0;
    members_.push_back(member);
    return id;
  }

  void go_through_upheaval(const Setup& setup) {
    Upheaval upheaval(simulation_, setup, random_);
    for (NodeId id = 1; id < members_.size(); ++id)
      upheaval.include(id, members_[id].parent, members_[id].load.has_value());
    upheaval.run(kUpheavalSteps);
    upheaval.end();
    control::Dispatcher& dispatcher = simulation_.dispatcher();
    for (NodeId id = 1; id < members_.size(); ++id) {
      dispatcher.set_weight(id, members_[id].weight);
      dispatcher.set_sla(id, members_[id].sla);
    }
  }

  void record(const Outcome& outcome) {
    idlest_window_ = std::min(idlest_window_, outcome.use);
    const double seconds = kWindows * ms(kWindow) / 1000;
    for (NodeId id = 0; id < std::min(outcome.disks.size(), members_.size()); ++id) {
      members_[id].use += outcome[id].use / kWindows;
      members_[id].iops += outcome[id].iops / kWindows;
      members_[id].bps += static_cast<double>((outcome[id].read + outcome[id].written).count()) / seconds;
    }
  }

  void sum_up() {
    for (std::size_t id = members_.size(); id-- > 1;) {
      Member& member = members_[id];
      if (member.load && member.load->rate == 0 && !member.capped) member.can_use = 1;
      member.can_use = std::min(member.can_use, member.sla.limit.value_or(Share(1)).count());
      Member& parent = members_[member.parent];
      parent.can_use = std::min(parent.can_use + member.can_use, 1.0);
      parent.use += member.use;
      parent.iops += member.iops;
      parent.bps += member.bps;
    }
  }

  Random random_;
  Simulation simulation_;
  std::vector<Member> members_{1};
  double idlest_window_ = 1;
};

void check_slas(const Member& member) {
  const Sla& sla = member.sla;
  if (sla.reserve) CHECK(member.use >= 0.96 * std::min(sla.reserve->count(), member.can_use));
  if (sla.limit) CHECK(member.use <= 1.04 * sla.limit->count());
  if (sla.iops.total > 0) CHECK(member.iops <= 1.02 * sla.iops.total);
  if (sla.bps.total > 0) CHECK(member.bps <= 1.02 * sla.bps.total);
}

void check_guarantees(std::uint64_t seed, bool upset) {
  Setup setup = on(Ssd{});
  setup.policy = policy_of(seed);
  setup.seed = seed;
  const Trial trial(setup, upset);
  INFO("seed ", seed, trial.describe());
  for (NodeId id = 1; id < trial.members().size(); ++id) {
    CAPTURE(id);
    check_slas(trial.members()[id]);
    CHECK(trial.members()[id].iops > 0);
  }
  if (trial.kept_busy()) return;

  // A latency target that the user has set may cost half of the throughput, and so may turns. Nothing else
  // may.
  CHECK(trial.kept_busy(0.5));
  setup.tuning.qos = {};
  const Trial untargeted(setup, upset);
  INFO("without a target", untargeted.describe());
  const bool has_turns = setup.policy == control::PolicyKind::iocost && untargeted.has_slowed_waiter();
  CHECK(untargeted.kept_busy(has_turns ? 0.5 : 1));
}

TEST_CASE("in random trees reserves are met, ceilings hold, nobody starves and the device does not idle") {
  // 210 has a deep reserved disk and a shallow one under a limit, on a device that is not full.
  for (const std::uint64_t seed : seeds(60, {62, 70, 72, 199, 210, 260, 312, 325, 418, 483, 497}))
    check_guarantees(seed, false);
}

TEST_CASE("in random trees the guarantees hold again after live changes, stalls and errors") {
  for (const std::uint64_t seed : seeds(20, {80, 117, 175, 250, 256, 479})) check_guarantees(seed, true);
}

}  // namespace
}  // namespace fairdisk::sim
