#pragma once

#include <atomic>
#include <functional>
#include <future>
#include <map>
#include <mutex>
#include <optional>

#include "core/engine/threads/threads.h"

namespace fairdisk::engine {

// Carries calls from other threads to an issue thread, which alone touches its state.
class Mailbox {
 public:
  const Doorbell& doorbell() const { return doorbell_; }

  // Has the issue thread run `work`, waits for that, and passes on what it throws.
  // With `timeout`, throws Unresponsive if the thread has not begun by then, or has yet to get over the last
  // such time.
  using Timeout = std::optional<std::chrono::milliseconds>;
  void call(std::function<void()> work, Timeout timeout = {});

  // Later calls throw Error. Earlier ones are still served.
  void close();

  // For the issue thread. False once the mailbox is closed and empty.
  bool serve() { return !news_ || serve_news(); }

 private:
  bool serve_news();

  Doorbell doorbell_;
  std::atomic<bool> news_ = false;  // spares the issue path the lock
  std::mutex mutex_;
  std::map<std::uint64_t, std::packaged_task<void()>> calls_;  // by number
  std::uint64_t next_call_ = 0;
  bool stuck_ = false;
  bool closed_ = false;
};

}  // namespace fairdisk::engine
