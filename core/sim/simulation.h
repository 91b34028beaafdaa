// Runs the daemon's dispatcher and planner against a modelled device and modelled tenants, in virtual
// time. The same seed and the same calls give the same run.
//
// Memory is modelled by its I/O alone. A leak is a load of writes on a swap disk: its own pages, going
// out to make room for more. While it runs memory is short, so a service that allocates must first wait
// for one more of those writes. The loads of a pausable disk stand still when the dispatcher asks.
#pragma once

#include <deque>
#include <functional>
#include <map>

#include "core/control/dispatcher.h"
#include "core/control/iocost/planner.h"
#include "core/sim/outcome.h"
#include "core/sim/workload.h"

namespace fairdisk::sim {

using control::NodeId;

struct Setup {
  DeviceSpec device;
  control::Tuning tuning;
  control::PolicyKind policy = control::PolicyKind::iocost;
  std::uint64_t seed = 1;
  double jitter = 0.1;  // of the device's service times

  // From a tenant to the dispatcher. It varies by half either way, which reorders requests.
  Duration transit = 100us;

  // The host's own work on each request before the dispatcher sees it, done one request at a time.
  Duration host_work{};
};

using LoadId = std::size_t;

class Simulation {
 public:
  explicit Simulation(const Setup& setup);

  // For the tree, and for changes to it and to the tuning between stretches.
  control::Dispatcher& dispatcher() { return dispatcher_; }
  Device& device() { return *device_; }
  Instant now() const { return now_; }

  // A new disk with one load on it.
  NodeId add(std::uint32_t weight, const Load& load, NodeId parent = control::kRoot);
  LoadId start(NodeId disk, const Load& load);
  void stop(NodeId disk);  // its loads send nothing more
  void stop_load(LoadId load) { sources_[load].workload.stop(now_); }

  // While `leak` runs, each request of `service` first waits for a swap-out. `leak` has no trace.
  void swap_for(LoadId service, LoadId leak) { sources_[service].leak = &sources_[leak]; }

  // From now on this part of all pieces fail at once. As in the daemon, the rest of their request is dropped.
  void fail(double part) { failing_ = part; }
  // Drops the disk's waiting requests, as when its client dies.
  void abandon(NodeId disk);

  std::size_t unanswered() const { return ios_.size() - free_ios_.size(); }
  bool has_unanswered(NodeId disk) const;

  Outcome run(Duration stretch);

 private:
  struct Source {
    NodeId disk;
    Workload workload;
    Source* leak = nullptr;
    int paused = 0;  // requests whose time has come
  };
  struct Io : control::Request {
    Source* source = nullptr;  // null once it is answered
    Instant sent;
    Io* waiter = nullptr;  // the request that this swap-out makes room for
  };

  void at(Instant time, std::function<void()> event) { events_.emplace(time, std::move(event)); }
  void refill(Source& source, Instant earliest);
  void send(Source& source);
  Io& make_io(Source& source);
  void submit(Io& io);
  void dispatch();
  void serve(NodeId disk, Access access, std::function<void()> then);
  void finish(const control::Piece& piece);
  void finish_failed(const control::Piece& piece);
  void answer(Io& io);
  void plan();
  DiskOutcome& outcome_of(NodeId disk);

  Setup setup_;
  Random random_;
  std::unique_ptr<Device> device_;
  std::deque<Source> sources_;
  std::deque<Io> ios_;
  std::vector<Io*> free_ios_;
  control::Dispatcher dispatcher_;
  control::Planner planner_;
  control::Report report_;
  control::Plan plan_;

  Instant now_{1h};
  std::multimap<Instant, std::function<void()>> events_;
  double failing_ = 0;
  Instant host_free_;
  Outcome outcome_;
};

}  // namespace fairdisk::sim
