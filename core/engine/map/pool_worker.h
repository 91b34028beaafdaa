#pragma once

#include <optional>

#include "core/base/fault_log.h"
#include "core/engine/map/task_worker.h"
#include "core/store/pool.h"

namespace fairdisk::engine {

// Commits changes to the label for the maps of one issue loop, on a worker, since the pool blocks.
class PoolWorker {
 public:
  PoolWorker(Runtime& runtime, store::Pool& pool) : pool_(pool), worker_(runtime, "committing") {}

  // Has the task's payers pay for a commit. The pool's own IO does not pass the controller.
  static Coroutine charge(Task& task);

  // Cancelling the task does not end this. Without an error, `state` is as Pool::change_map gives it.
  Coroutine commit(Task& task, const Uuid& map, const store::MapChange& change,
                   std::optional<store::MapState>& state);

  void collect() { worker_.collect(); }

 private:
  store::Pool& pool_;
  TaskWorker worker_;
  FaultLog faults_;
};

}  // namespace fairdisk::engine
