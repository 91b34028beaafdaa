#pragma once

#include <chrono>
#include <condition_variable>
#include <deque>
#include <functional>
#include <future>
#include <mutex>

namespace fairdisk::admin {

// Runs tasks that may block, one at a time and in order. What a task throws is logged.
class TaskThread {
 public:
  explicit TaskThread(const char* name) : name_(name) {}  // a literal of at most 15 characters
  ~TaskThread();                                          // drops waiting tasks, and waits for a running one

  void post(std::function<void()> task);  // from any thread, also before start()
  void start();

  // Drops the tasks that wait, and any later ones. False if one still runs after `patience`.
  bool stop(std::chrono::milliseconds patience);

 private:
  void run();
  std::function<void()> next();  // empty once stopped

  const char* name_;
  std::mutex mutex_;
  std::condition_variable news_;
  std::deque<std::function<void()>> waiting_;
  bool stopped_ = false;
  std::future<void> running_;
};

}  // namespace fairdisk::admin
