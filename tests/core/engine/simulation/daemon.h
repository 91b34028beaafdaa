#pragma once

#include <deque>
#include <filesystem>
#include <map>
#include <string>

#include "core/engine/pool_change.h"
#include "core/engine/scheduler/remote_link.h"
#include "core/engine/scheduler/scheduler.h"
#include "core/store/pool.h"
#include "tests/core/engine/simulation/runtime.h"

namespace fairdisk::engine::simulation {

struct DaemonOptions {
  control::PolicyKind policy = control::PolicyKind::iocost;
  control::Tuning tuning;
  std::size_t threads = 1;
  std::filesystem::path losses;  // the LossRecord's directory
  MapLimits limits;
};

// One process's pool, scheduler and issue loops, joined as engine::Engine joins them. Destroying it is a
// kill. Its methods block, are not for events, and throw Error once it is being killed.
class Daemon final : private IssueLoops {
 public:
  // Throws what opening the pool throws, or an Error if a map cannot be read.
  Daemon(Timeline& timeline, SimulatedDevice& device, const DaemonOptions& options);

  store::Pool& pool() { return pool_; }
  bool serves(const Uuid& uuid) const { return disks_.contains(uuid); }
  void add_disk(const Uuid& uuid, const Placement& placement, const AccessRules& rules);
  void grow_disk(const Uuid& uuid);  // if it is served
  void await_unused(const Uuid& uuid);
  void remove_disk(const Uuid& uuid);

  void change_pool(const store::Change& change);
  void mend();
  std::map<Uuid, SpaceStatistics> space();
  void await_reclaiming();

  struct Served {
    Uuid uuid;
    SimulatedRuntime& runtime;
    std::size_t loop;
  };
  const Served& disk(const Uuid& uuid) const { return disks_.at(uuid); }

  void stop();
  bool has_stopped() const;

 private:
  struct Process {
    ~Process() { device.close(); }
    SimulatedDevice& device;
  };

  std::size_t count() const override { return runtimes_.size(); }
  void call(std::size_t index, const std::function<void(IssueLoop&)>& work) override;
  void sleep(Duration span) override;
  void poll(const char* what, const std::function<bool()>& holds);

  Timeline& timeline_;
  store::Pool pool_;
  FaultCounts faults_;

  // Queues go before the requests that a kill leaves in them.
  std::deque<SimulatedRuntime> runtimes_;
  std::deque<QueuePair> queue_pairs_;
  Scheduler scheduler_;
  std::deque<RemoteLink> links_;
  std::map<Uuid, Served> disks_;
  Process process_;
};

}  // namespace fairdisk::engine::simulation
