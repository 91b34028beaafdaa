#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <future>
#include <memory>
#include <string>

namespace fairdisk::admin {

// Waits for a task that another thread is to run, and passes on what it throws. Throws Error once that thread
// has `ended`.
void await_task(std::future<void> task, const std::atomic<bool>& ended);

// Runs tasks that may block, on an Asio strand for each key: those of one key in order, and those of
// different keys side by side, so that a throttled disk holds up no other. For any thread.
class Strands {
 public:
  Strands();
  ~Strands();  // drops the tasks that wait, and waits for those that run

  void post(const std::string& key, std::function<void()> task);  // what it throws is logged

  // Waits for the task, and passes on what it throws. It throws Error if stop() drops the task, or gives up
  // on it while it runs, so the task must own what it uses.
  void call(const std::string& key, std::function<void()> task);

  // Drops the tasks that wait, and any later ones. False if one still runs after `timeout`.
  bool stop(std::chrono::milliseconds timeout);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fairdisk::admin
