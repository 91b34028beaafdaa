// The daemon's side of `fairdisk stop`.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>

#include "cli/attachments.h"
#include "core/admin/loop.h"
#include "core/admin/routes.h"
#include "core/admin/task_thread.h"

namespace fairdisk::cli {

// Which holders may be cut off. A device of our own that is in use never is.
enum class Force : std::uint8_t { none, unmounted, all };

// POST /stop: takes down volumes, devices, the FUSE front end and the engine, and then ends the loop.
class FullStop {
 public:
  // Both are called on a thread of our own, and may wait for any other.
  struct Steps {
    std::function<void()> unmount_volumes;  // throws Busy if a container has one
    std::function<void()> stop_engine;      // throws if writes may be lost
  };

  FullStop(engine::Engine& engine, const Manager& manager, Admissions& admissions, Attachments& attachments,
           fuse::Launcher& fuse, admin::Loop& loop, Steps steps);

  void add_route(admin::Routes& routes);

  [[nodiscard]] bool stop(std::chrono::milliseconds patience) {
    return thread_.stop(patience);
  }  // false if it is stuck

  // Whether that is what ended the loop. If so, dismiss_front_ends() is still to do.
  bool done() const { return done_; }

 private:
  void check_holders(Force force);
  void prepare(Force force);
  void run(Force force, const admin::Reply& reply);

  engine::Engine& engine_;
  const Manager& manager_;
  Admissions& admissions_;
  Attachments& attachments_;
  fuse::Launcher& fuse_;
  admin::Loop& loop_;
  Steps steps_;
  std::atomic<bool> done_ = false;
  admin::TaskThread thread_{"stopping"};
};

// Whether a front end waits for an engine on behalf of a client that may write. Call it like the next.
bool writer_waits(const config::RunDir& run_dir);

// Tells the front ends that wait for an engine that none will come, at which they hang up on their clients.
// Call it with the run directory claimed, and no engine serving.
void dismiss_front_ends(const config::RunDir& run_dir);

}  // namespace fairdisk::cli
