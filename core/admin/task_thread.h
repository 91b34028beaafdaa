#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <future>
#include <map>
#include <mutex>

namespace fairdisk::admin {

// Runs tasks that may block, one at a time and in order. What a task throws is logged.
class TaskThread {
 public:
  explicit TaskThread(const char* name) : name_(name) {}  // a literal of at most 15 characters
  ~TaskThread();                                          // drops waiting tasks, and waits for a running one

  // From any thread, also before start(). Later tasks pass one that has a delay.
  void post(std::function<void()> task, std::chrono::milliseconds delay = {});
  void start();

  // Drops the tasks that wait, and any later ones. False if one still runs after `patience`.
  bool stop(std::chrono::milliseconds patience);

 private:
  void run();
  std::function<void()> next();  // empty once stopped

  const char* name_;
  std::mutex mutex_;
  std::condition_variable news_;
  std::multimap<std::chrono::steady_clock::time_point, std::function<void()>> waiting_;  // by when it is due
  bool stopped_ = false;
  std::future<void> running_;
};

}  // namespace fairdisk::admin
