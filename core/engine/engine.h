#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>

#include "core/base/uuid.h"
#include "core/control/sla.h"
#include "core/control/tuning.h"
#include "core/engine/admission.h"
#include "core/engine/statistics.h"
#include "core/store/extents.h"

namespace fairdisk::channel {
class Endpoint;
}
namespace fairdisk::store {
struct Change;
class Pool;
class Ring;
}  // namespace fairdisk::store

namespace fairdisk::engine {

// Where a disk or a group stands in the hierarchy, and with what SLA.
struct Placement {
  std::string parent;  // a group's name; empty for the top
  std::uint32_t weight = control::kDefaultWeight;
  control::Sla sla;  // the caller sees to it that reserves fit; `pausable` follows Engine::set_freezer
  bool is_snapshot = false;  // all of those share one weight at the top, with reclaiming
};

// Hears whether an urgent disk's tenant should stand still, whenever that changes. It is called on an issue
// thread, and must not block.
using FreezeCallback = std::function<void(bool pause)>;

class Source;

// Called once, on the issue thread that is to serve the source, with that thread's ring.
using SourceMaker = std::function<std::unique_ptr<Source>(store::Ring& ring)>;

// Serves a pool's disks to sources of commands, under control, on threads of its own.
//
// Any thread may call any method. A call has taken effect when it returns. Those that may wait for the
// device say so. One that throws has changed nothing: UsageError is for an unknown or duplicate name, a
// weight out of range or a circle of groups.
//
// If one of the engine's threads cannot go on, it logs why and ends the process with status 1. Front ends
// treat that like any other death of the engine.
class Engine {
 public:
  // Disks are dealt out to `threads` issue threads as they are added. The pool must outlive the engine.
  // Throws Error if io_uring cannot be used. The threads take no signals.
  Engine(store::Pool& pool, control::PolicyKind policy, const control::Tuning& tuning,
         std::uint32_t threads = 1);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine();  // stops, if that has not been done

  // As Pool::apply, which nobody else may call meanwhile. Waits for the device. For the thread that adds and
  // removes disks: those that the change removes, and snapshots too, must have been removed here.
  void change_pool(const store::Change& change);

  void set_snapshot_weight(std::uint32_t weight);

  void add_group(const std::string& name, const Placement& placement);  // parents first
  void change_group(const std::string& name, const Placement& placement);
  void remove_group(const std::string& name);  // refused unless it is empty

  // Starts to serve, and if need be to scrub, a disk or a snapshot that the pool has.
  void add_disk(const Uuid& uuid, const Placement& placement, const AccessRules& rules = {});
  void change_disk(const Uuid& uuid, const Placement& placement);

  // A new freezer is taken not to be pausing. Without one, an urgent disk that floods is paced.
  void set_freezer(const Uuid& uuid, FreezeCallback freezer);

  // Takes up the size that the pool now gives the disk, for open connections too.
  void grow_disk(const Uuid& uuid);

  // Those of the next five that throw Busy first allow a moment for clients that are just leaving, and for a
  // holder from before this engine to come back. See Lease.
  void check_unused(const Uuid& uuid);  // Busy if the disk has connections
  void check_unheld(const Uuid& uuid,
                    const std::function<bool(const Holder&)>& counts);  // Busy if such a one holds it
  void set_rules(const Uuid& uuid, const AccessRules& rules);           // Busy if a holder would be cut off
  void claim(const Uuid& uuid, DeviceKind kind);                        // Busy if another may write
  void reclaim(const Uuid& uuid, DeviceKind kind, std::uint32_t losses);

  // Closes the connections that may write, for good. What they have at the device ends before any later write
  // to the same place.
  void fence(const Uuid& uuid);

  // Zeroes the first granules of space that no disk has, at a low weight, and says how many. Waits for the
  // device. For one thread.
  std::uint64_t erase(store::Extent extent);

  // Refused while the disk has connections. Waits for the last of its IO, so that the pool may then give
  // its space away; throws Error if the device does not finish that within seconds.
  void remove_disk(const Uuid& uuid);

  void retune(const control::Tuning& tuning);

  // The next seven are for a thread that must not hang with the device: they throw Unresponsive instead.
  std::uint32_t unclaim(const Uuid& uuid);
  Admission admit(const Uuid& uuid, const OpenRequest& request);

  // Serves the source's commands from the disk until its front end or its client has gone.
  void attach(const Uuid& uuid, const Admission& admission, const SourceMaker& make);
  void attach(const Uuid& uuid, const Admission& admission, std::unique_ptr<channel::Endpoint> endpoint);

  std::map<Uuid, LeaseState> leases();  // of the disks that are held
  std::map<Uuid, SpaceStatistics> space();
  Statistics statistics();

  // Takes no more requests, leaves those that wait unanswered for their front ends to send again, finishes
  // what is at the device, flushes, and hangs up. Other calls throw Error from then on.
  //
  // Returns within 4 s. False, with the reason logged, means that the flush failed or the device hangs. A
  // thread may then still be using the pool, so leave with std::_Exit and do not destroy it.
  bool stop();

 private:
  struct Parts;
  std::shared_ptr<Parts> parts_;  // with the issue threads, which a hung device can keep alive
};

}  // namespace fairdisk::engine
