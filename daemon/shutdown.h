// The daemon's side of `fairdisk stop`.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>

#include "core/admin/loop.h"
#include "core/admin/routes.h"
#include "core/admin/strands.h"
#include "daemon/exports/attachments.h"

namespace fairdisk::daemon {

// Which holders may be cut off. A device of our own that is in use never is.
enum class Force : std::uint8_t { none, unmounted, all };

// POST /stop: takes down volumes, devices, the FUSE front end and the engine, and then ends the loop.
class Shutdown {
 public:
  // Both are called on a thread of our own, and may wait for any other.
  struct Steps {
    std::function<void()> unmount_volumes;  // throws Busy if a container has one
    std::function<void()> stop_engine;      // throws if writes may be lost
  };

  Shutdown(engine::Engine& engine, const Manager& manager, Admissions& admissions, Attachments& attachments,
           fuse::Launcher& fuse, admin::Loop& loop, Steps steps);

  void add_route(admin::Routes& routes);

  // False if it is stuck.
  [[nodiscard]] bool stop(std::chrono::milliseconds timeout) { return strand_.stop(timeout); }

  // Whether that is what ended the loop. If so, dismiss_front_ends() is still to do.
  bool done() const { return done_; }

 private:
  void check_holders(Force force);
  void prepare(Force force);
  void run(Force force);

  engine::Engine& engine_;
  const Manager& manager_;
  Admissions& admissions_;
  Attachments& attachments_;
  fuse::Launcher& fuse_;
  admin::Loop& loop_;
  Steps steps_;
  std::atomic<bool> done_ = false;
  admin::Strands strand_;
};

// `fairdisk stop` with no daemon. One that was killed, or stopped with a signal, leaves front ends and
// devices for the next.
void clear_leftovers(const config::RunDir& run_dir, Force force);

// Tells the front ends that wait for an engine that none will come, at which they hang up on their clients.
// Call it with the run directory claimed, and no engine serving.
void dismiss_front_ends(const config::RunDir& run_dir);

}  // namespace fairdisk::daemon
