#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <future>
#include <list>
#include <map>
#include <mutex>
#include <string>

namespace fairdisk::admin {

// Runs the jobs of one name in order, and those of different names side by side, so that a throttled
// disk holds up no other. A name has a thread only while it has jobs.
class Lanes {
 public:
  // Drops the jobs that wait, and waits for those that run.
  ~Lanes();

  // A job that throws is logged.
  void post(const std::string& name, std::function<void()> job);

  // Drops the jobs that wait, and any later ones. False if one still runs after `patience`.
  bool stop(std::chrono::milliseconds patience);

 private:
  void drain(const std::string& name);
  std::function<void()> next(const std::string& name);

  std::mutex mutex_;
  bool stopped_ = false;
  std::map<std::string, std::deque<std::function<void()>>> waiting_;  // for each name that has a thread
  std::list<std::future<void>> threads_;
};

}  // namespace fairdisk::admin
