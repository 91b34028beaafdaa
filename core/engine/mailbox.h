#pragma once

#include <atomic>
#include <functional>
#include <future>
#include <mutex>
#include <vector>

#include "core/engine/threads.h"

namespace fairdisk::engine {

// Carries calls from other threads to an issue thread, which alone touches its state.
class Mailbox {
 public:
  const Bell& bell() const { return bell_; }

  // Has the issue thread run `work`, waits for that, and passes on what it throws.
  void call(std::function<void()> work);

  // Later calls throw Error. Earlier ones are still served.
  void close();

  // For the issue thread. False once the mailbox is closed and empty.
  bool serve() { return !news_ || serve_news(); }

 private:
  bool serve_news();

  Bell bell_;
  std::atomic<bool> news_ = false;  // spares the issue path the lock
  std::mutex mutex_;
  std::vector<std::packaged_task<void()>> calls_;
  bool closed_ = false;
};

}  // namespace fairdisk::engine
