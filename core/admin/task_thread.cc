#include "core/admin/task_thread.h"

#include <pthread.h>

#include "core/base/log.h"

namespace fairdisk::admin {

TaskThread::~TaskThread() {
  if (!stop({})) running_.wait();
}

void TaskThread::post(std::function<void()> task) {
  const std::lock_guard held(mutex_);
  waiting_.push_back(std::move(task));
  news_.notify_one();
}

void TaskThread::start() {
  running_ = std::async(std::launch::async, [this] { run(); });
}

bool TaskThread::stop(std::chrono::milliseconds patience) {
  {
    const std::lock_guard held(mutex_);
    stopped_ = true;
    news_.notify_one();
  }
  return !running_.valid() || running_.wait_for(patience) == std::future_status::ready;
}

void TaskThread::run() {
  pthread_setname_np(pthread_self(), name_);
  while (const std::function<void()> task = next()) {
    try {
      task();
    } catch (const std::exception& error) {
      log::error("{}", error.what());
    }
  }
}

std::function<void()> TaskThread::next() {
  std::unique_lock held(mutex_);
  news_.wait(held, [this] { return stopped_ || !waiting_.empty(); });
  if (stopped_) return {};
  std::function<void()> task = std::move(waiting_.front());
  waiting_.pop_front();
  return task;
}

}  // namespace fairdisk::admin
