#pragma once

#include <atomic>

#include "core/admin/loop.h"
#include "core/admin/strands.h"
#include "core/engine/engine.h"
#include "core/store/pool.h"

namespace fairdisk::daemon {

// Has the engine erase the space that removed disks and snapshots have left. Its destructor waits for one
// step, which stopping the engine cuts short.
class Erasure {
 public:
  Erasure(store::Pool& pool, engine::Engine& engine, admin::Loop& loop)
      : pool_(pool), engine_(engine), loop_(loop) {
    pool_.on_freed([this] { wake(); });
  }
  ~Erasure() { pool_.on_freed(nullptr); }

  void wake();  // the pool may have such space
  void stop();

 private:
  void step();

  store::Pool& pool_;
  engine::Engine& engine_;
  admin::Loop& loop_;
  std::atomic<bool> resting_ = false;  // after a failure
  std::atomic<bool> stopped_ = false;
  admin::Strands strand_;
};

}  // namespace fairdisk::daemon
