// The daemon's side of `fairdisk stop`.
#pragma once

#include <atomic>
#include <functional>

#include "cli/attachments.h"
#include "core/admin/loop.h"
#include "core/admin/routes.h"
#include "core/admin/task_thread.h"

namespace fairdisk::cli {

// POST /stop: takes down volumes, devices and the FUSE front end, and then ends the loop.
class FullStop {
 public:
  // `unmount_volumes` throws Busy if a container has one. It is not called on the management thread, and
  // so may wait for that.
  FullStop(Manager& manager, Attachments& attachments, fuse::Launcher& fuse, admin::Loop& loop,
           std::function<void()> unmount_volumes);

  void add_route(admin::Routes& routes);

  // Whether that is what ended the loop. If so, dismiss_front_ends() is still to do.
  bool done() const { return done_; }

 private:
  void unmount(const admin::Reply& reply);
  void finish(const admin::Reply& reply);

  Manager& manager_;
  Attachments& attachments_;
  fuse::Launcher& fuse_;
  admin::Loop& loop_;
  std::function<void()> unmount_volumes_;
  std::atomic<bool> done_ = false;
  admin::TaskThread thread_{"stopping"};
};

// Tells the front ends that wait for an engine that none will come, at which they hang up on their clients.
// Call it with the run directory claimed, and no engine serving.
void dismiss_front_ends(const config::RunDir& run_dir);

}  // namespace fairdisk::cli
