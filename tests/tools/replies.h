#pragma once

#include <sys/prctl.h>

#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <thread>

#include "tests/tools/timing.h"

namespace fairdisk::modeldisk {

// Sends replies when they are due, on a thread of its own.
class Replies {
 public:
  void send_at(Instant due, std::function<void()> reply) {
    const std::lock_guard held(mutex_);
    const auto added = queue_.emplace(due, std::move(reply));
    if (added == queue_.begin()) wake_.notify_one();
  }

  void hold(bool holding) {
    const std::lock_guard held(mutex_);
    holding_ = holding;
    wake_.notify_one();
  }

 private:
  static constexpr long kTimerSlackNs = 1000;  // the default of 50 µs would show in the latencies

  void run(const std::stop_token& stop) {
    ::prctl(PR_SET_TIMERSLACK, kTimerSlackNs);
    std::unique_lock held(mutex_);
    while (wake_.wait(held, stop, [&] { return !queue_.empty() && !holding_; }) && !stop.stop_requested()) {
      const Instant due = queue_.begin()->first;
      if (wake_.wait_until(held, stop, due, [&] { return queue_.begin()->first < due; })) continue;
      const auto reply = queue_.extract(queue_.begin());
      held.unlock();
      reply.mapped()();
      held.lock();
    }
  }

  std::mutex mutex_;
  std::condition_variable_any wake_;
  std::multimap<Instant, std::function<void()>> queue_;
  bool holding_ = false;
  std::jthread thread_{[this](const std::stop_token& stop) { run(stop); }};
};

}  // namespace fairdisk::modeldisk
