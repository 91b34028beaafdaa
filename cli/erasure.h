#pragma once

#include <atomic>

#include "core/admin/task_thread.h"
#include "core/engine/engine.h"
#include "core/store/pool.h"

namespace fairdisk::cli {

// Has the engine erase the space that removed disks have left, on a thread of its own. Its destructor waits
// for one step, which stopping the engine cuts short.
class Erasure {
 public:
  Erasure(store::Pool& pool, engine::Engine& engine) : pool_(pool), engine_(engine) { thread_.start(); }

  void wake();  // the pool may have such space
  void stop();

 private:
  void step();

  store::Pool& pool_;
  engine::Engine& engine_;
  std::atomic<bool> awake_ = false;
  std::atomic<bool> stopped_ = false;
  admin::TaskThread thread_{"erasure"};
};

}  // namespace fairdisk::cli
