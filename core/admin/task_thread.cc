#include "core/admin/task_thread.h"

#include <pthread.h>

#include "core/base/log.h"

namespace fairdisk::admin {

TaskThread::~TaskThread() {
  if (!stop({})) running_.wait();
}

void TaskThread::post(std::function<void()> task, std::chrono::milliseconds delay) {
  const std::lock_guard held(mutex_);
  waiting_.emplace(std::chrono::steady_clock::now() + delay, std::move(task));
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
  for (;;) {
    news_.wait(held, [this] { return stopped_ || !waiting_.empty(); });
    if (stopped_) return {};
    const auto due = waiting_.begin()->first;
    if (due <= std::chrono::steady_clock::now())
      return std::move(waiting_.extract(waiting_.begin()).mapped());
    news_.wait_until(held, due);
  }
}

}  // namespace fairdisk::admin
