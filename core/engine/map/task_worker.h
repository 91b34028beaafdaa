#pragma once

#include <functional>
#include <memory>

#include "core/engine/map/task.h"
#include "core/engine/runtime.h"

namespace fairdisk::engine {

// Makes blocking calls for the tasks of one issue loop, one at a time.
class TaskWorker {
 public:
  TaskWorker(Runtime& runtime, const char* name) : worker_(runtime.make_worker(name, [this] { work_(); })) {}
  TaskWorker(TaskWorker&&) = delete;

  // Cancelling the task does not end this. The task may be destroyed meanwhile, so `work` owns what it uses.
  Coroutine call(Task& task, const std::function<void()>& work) {
    while (taken_) co_await task.wait_regardless(waiters_);
    taken_ = true;
    work_ = work;
    worker_->start();
    while (!done_) co_await task.wait_regardless(waiters_);
    taken_ = done_ = false;
    work_ = nullptr;
    waiters_.wake_all();
    co_return 0;
  }

  void collect() {
    if (!worker_->collect()) return;
    done_ = true;
    waiters_.wake_all();
  }

 private:
  bool taken_ = false;
  bool done_ = false;
  WaitQueue waiters_;
  std::function<void()> work_;
  std::unique_ptr<Worker> worker_;
};

}  // namespace fairdisk::engine
