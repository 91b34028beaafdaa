#pragma once

#include <chrono>
#include <future>
#include <memory>
#include <optional>
#include <thread>

#include "core/engine/issue/issue_loop.h"
#include "core/engine/threads/mailbox.h"

namespace fairdisk::engine {

// A thread with an IssueLoop, as other threads see it.
class IssueThread {
 public:
  std::function<void()> waker() const { return std::bind_front(&Doorbell::ring, &mailbox_.doorbell()); }

  // Throws what making the loop throws; join() is due all the same. The thread holds `keep` until it ends.
  void start(store::Pool& pool, FaultCounts& faults, Link& link, BackgroundNodes background,
             std::shared_ptr<void> keep);

  // Has the thread run `work` on its loop, waits for that, and passes on what it throws.
  template <typename Work>
  void call(Work work, Mailbox::Timeout timeout = {}) {
    mailbox_.call([&] { work(*loop_); }, timeout);
  }

  // Later calls throw Error, and the loop winds down.
  void dismiss() { mailbox_.close(); }

  // Returns the errno of its last flush, or 0. If it has not ended by the deadline, it is left to itself.
  std::optional<int> join(std::chrono::steady_clock::time_point deadline);

 private:
  Mailbox mailbox_;
  std::optional<IssueLoop> loop_;
  std::promise<void> started_;
  std::promise<int> ended_;
  std::future<int> outcome_ = ended_.get_future();
  std::thread thread_;
};

}  // namespace fairdisk::engine
