#include "tests/core/engine/simulation/daemon.h"

#include <algorithm>

namespace fairdisk::engine::simulation {

Daemon::Daemon(Timeline& timeline, SimulatedDevice& device, const DaemonOptions& options)
    : device_(device),
      pool_(device.open(), options.losses),
      scheduler_(pool_.device(), pool_.losses(), options.policy, options.tuning) {
  const control::NodeId scrubbing = scheduler_.dispatcher().add_disk(control::kRoot, Scrubber::kWeight);
  SimulatedRuntime& first = runtimes_.emplace_back(timeline, device);
  first.start(pool_, faults_, scheduler_, scrubbing);
  while (runtimes_.size() < options.threads) {
    SimulatedRuntime& other = runtimes_.emplace_back(timeline, device);
    QueuePair& queues = queue_pairs_.emplace_back([&first] { first.wake(); }, [&other] { other.wake(); });
    other.start(pool_, faults_, links_.emplace_back(queues), scrubbing);
    scheduler_.connect(queues);
  }
}

void Daemon::add_disk(const std::string& name, const Placement& placement, const AccessRules& rules) {
  Disk disk = load_disk(pool_, *pool_.label().find(name));
  scheduler_.registry().add_disk(disk, placement);
  SimulatedRuntime& runtime = runtimes_[disks_.size() % runtimes_.size()];
  disks_.emplace(name, Served{disk.uuid, runtime});
  runtime.loop().add_disk(std::move(disk), rules);
  runtime.wake();
}

void Daemon::stop() { std::ranges::for_each(runtimes_, &SimulatedRuntime::stop); }

bool Daemon::has_stopped() const { return std::ranges::all_of(runtimes_, &SimulatedRuntime::has_ended); }

}  // namespace fairdisk::engine::simulation
