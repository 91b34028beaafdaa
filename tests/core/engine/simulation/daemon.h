#pragma once

#include <deque>
#include <filesystem>
#include <map>
#include <string>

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
};

// One process's pool, scheduler and issue loops, joined as engine::Engine joins them. Destroying it is a
// kill.
class Daemon {
 public:
  // Blocks while the pool is opened, and throws what that throws.
  Daemon(Timeline& timeline, SimulatedDevice& device, const DaemonOptions& options);
  ~Daemon() { device_.close(); }

  store::Pool& pool() { return pool_; }
  void add_disk(const std::string& name, const Placement& placement, const AccessRules& rules);

  struct Served {
    Uuid uuid;
    SimulatedRuntime& runtime;
  };
  const Served& disk(const std::string& name) const { return disks_.at(name); }

  void stop();
  bool has_stopped() const;

 private:
  SimulatedDevice& device_;
  store::Pool pool_;
  FaultCounts faults_;

  // Queues go before the requests that a kill leaves in them.
  std::deque<SimulatedRuntime> runtimes_;
  std::deque<QueuePair> queue_pairs_;
  Scheduler scheduler_;
  std::deque<RemoteLink> links_;
  std::map<std::string, Served> disks_;
};

}  // namespace fairdisk::engine::simulation
