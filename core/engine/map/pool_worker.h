#pragma once

#include <memory>
#include <optional>

#include "core/base/fault_log.h"
#include "core/engine/map/task.h"
#include "core/engine/runtime.h"
#include "core/store/pool.h"

namespace fairdisk::engine {

// Commits changes to the label for the maps of one issue loop, on a worker, since the pool blocks.
class PoolWorker {
 public:
  PoolWorker(Runtime& runtime, store::Pool& pool) : runtime_(runtime), pool_(pool) {}

  // Has the task's payers pay for a commit. The pool's own IO does not pass the controller.
  static Coroutine charge(Task& task);

  // Cancelling the task does not end this. Without an error, `state` is as Pool::change_map gives it.
  Coroutine commit(Task& task, const Uuid& map, const store::MapChange& change,
                   std::optional<store::MapState>& state);

  void collect();

 private:
  void work();

  Runtime& runtime_;
  store::Pool& pool_;
  bool taken_ = false;
  bool done_ = false;
  WaitQueue waiters_;
  FaultLog faults_;

  Uuid map_;  // these are the worker's
  store::MapChange change_;
  std::optional<store::MapState> state_;
  int error_ = 0;
  std::string failure_;
  std::unique_ptr<Worker> worker_;  // once it is needed
};

}  // namespace fairdisk::engine
