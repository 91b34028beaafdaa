#include "tests/core/sim/contest.h"

#include <algorithm>
#include <numeric>
#include <sstream>

namespace fairdisk::sim {
namespace {

using control::kRoot;

double share_of(const std::vector<Contestant>& all, NodeId id) {
  if (id == kRoot) return 1;
  const Contestant& self = all[id - 1];
  double siblings = 0;
  for (const Contestant& other : all) siblings += other.parent == self.parent ? other.weight : 0;
  return self.weight / siblings * share_of(all, self.parent);
}

class Dice {
 public:
  explicit Dice(std::uint64_t seed) : random_(seed) {}

  int below(int bound) { return static_cast<int>(random_.below(bound)); }
  double between(double least, double most) { return least * std::pow(most / least, random_.unit()); }
  Duration between(Duration least, Duration most) {
    return Duration(std::llround(between(control::nanoseconds(least), control::nanoseconds(most))));
  }
  Op direction() { return below(2) == 0 ? Op::read : Op::write; }

 private:
  Random random_;
};

DeviceSpec any_device(Dice& dice) {
  const int kind = dice.below(6);
  if (kind == 0) return HardDisk{.seek = dice.between(3ms, 8ms)};
  if (kind == 1)
    return CloudVolume{dice.between(1500, 6000), dice.between(60e6, 250e6), dice.between(300us, 1500us)};
  const Duration read = dice.between(400us, 1500us);
  Ssd ssd{.channels = 2 + dice.below(7), .read_base = read * 17 / 20, .read_page = read * 3 / 20};
  ssd.command = dice.between(500us, 4ms);
  if (kind == 2) ssd.volatile_cache = kib(4096U << dice.below(4));
  return ssd;
}

Load any_filler(Dice& dice) {
  return {.op = dice.direction(),
          .size = kib(4U << dice.below(9)),
          .depth = 16 << dice.below(3),
          .streams = dice.below(2)};
}

Load any_load(Dice& dice) {
  switch (dice.below(8)) {
    case 0:
      return {.op = Op::write,
              .size = kib(4U << dice.below(4)),
              .depth = 1,
              .streams = 1,
              .think = dice.between(10us, 1ms),
              .flush_every = 1};
    case 1: return {.op = Op::write, .size = kib(8), .depth = 4, .flush_every = 4 << dice.below(4)};
    case 2: return {.depth = 1 + dice.below(3), .think = dice.between(10us, 400us)};
    case 3: return {.op = dice.direction(), .size = kib(64U << dice.below(5)), .depth = 1, .streams = 1};
    case 4: return {.depth = 1, .rate = dice.between(2, 10)};
    default: return any_filler(dice);
  }
}

}  // namespace

Setup untuned(const DeviceSpec& device, double model_scale) {
  Setup setup = on(device, model_scale);
  setup.tuning.qos = {};
  return setup;
}

std::vector<Standing> contest(const Setup& setup, const std::vector<Contestant>& contestants,
                              Duration stretch) {
  Simulation shared(setup);
  for (const Contestant& each : contestants) {
    const NodeId id = each.load ? shared.add(each.weight, *each.load, each.parent)
                                : shared.dispatcher().add_group(each.parent, each.weight);
    shared.dispatcher().set_sla(id, each.sla);
  }
  shared.run(stretch / 2);
  const Outcome outcome = shared.run(stretch);

  std::vector<Standing> standings(contestants.size());
  for (NodeId id = 1; id <= contestants.size(); ++id) {
    if (!contestants[id - 1].load) continue;
    Simulation simulation(without_control(setup));
    const NodeId disk = simulation.add(100, *contestants[id - 1].load);
    simulation.run(stretch / 10);
    const DiskOutcome alone = simulation.run(stretch / 2)[disk];
    const Duration waited = std::accumulate(alone.latencies.begin(), alone.latencies.end(), Duration());
    standings[id - 1] = {.share = share_of(contestants, id),
                         .kept = outcome[id].iops / alone.iops,
                         .use = outcome[id].use,
                         .p99 = outcome[id].percentile(99),
                         .p999 = outcome[id].percentile(99.9),
                         .busy_alone = ms(waited) / ms(stretch / 2)};
  }
  return standings;
}

RandomContest RandomContest::draw(std::uint64_t seed, bool only_fillers) {
  Dice dice(seed);
  const DeviceSpec device = any_device(dice);
  const bool seeks = std::holds_alternative<HardDisk>(device);
  const bool caches = std::holds_alternative<Ssd>(device) && std::get<Ssd>(device).volatile_cache > Bytes();
  RandomContest drawn{.setup = untuned(device, dice.between(0.5, 2)),
                      .stretch = seeks ? 120s : 20s,
                      .least_r = seeks || caches ? 0.8 : 0.85};
  drawn.setup.seed = seed;
  const auto weight = [&] { return static_cast<std::uint32_t>(dice.between(100, 500)); };
  const auto add_disks = [&](int count, NodeId parent) {
    for (; count > 0; --count)
      drawn.contestants.push_back({weight(), only_fillers ? any_filler(dice) : any_load(dice), parent});
  };
  const bool grouped = dice.below(3) == 0;
  add_disks((grouped ? 1 : 2) + dice.below(3), kRoot);
  if (grouped) {
    drawn.contestants.push_back({weight()});
    add_disks(2, static_cast<NodeId>(drawn.contestants.size()));
  }
  return drawn;
}

std::string RandomContest::describe(const std::vector<Standing>& standings) const {
  std::ostringstream text;
  text.precision(3);
  text << "seed " << setup.seed << ", device of kind " << setup.device.index() << ", least R " << least_r;
  for (std::size_t i = 0; i < contestants.size(); ++i) {
    if (!contestants[i].load) continue;
    const Load& load = *contestants[i].load;
    text << "\n  R " << standings[i].r_value() << ", share " << standings[i].share << ", use "
         << standings[i].use << (load.op == Op::read ? ": reads " : ": writes ") << load.size.count()
         << " at depth " << load.depth << ", streams " << load.streams << ", flush every " << load.flush_every
         << ", rate " << load.rate;
  }
  return text.str();
}

}  // namespace fairdisk::sim
