#pragma once

#include <atomic>

#include "daemon/settings/manager.h"

namespace fairdisk::daemon {

// A map drops its own borrowing snapshots when the pool is full. This drops those of other maps, oldest
// first, while the thin disk that has found the pool full waits.
class SpaceRecall {
 public:
  SpaceRecall(Manager& manager, store::Pool& pool);
  ~SpaceRecall() { pool_.on_full(nullptr); }

 private:
  bool recall(const store::Label& label);
  void await_space();
  bool is_reclaiming() const;

  Manager& manager_;
  store::Pool& pool_;
  std::atomic<bool> recalling_ = false;
  std::atomic<bool> resting_ = false;  // after a failure
};

}  // namespace fairdisk::daemon
