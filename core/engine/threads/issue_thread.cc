#include "core/engine/threads/issue_thread.h"

#include <sys/prctl.h>

#include <utility>

#include "core/engine/threads/system_runtime.h"

namespace fairdisk::engine {
namespace {

// The default of 50 µs is the cost of several requests on a fast device.
constexpr unsigned long kTimerSlackNs = 1000;

}  // namespace

void IssueThread::start(store::Pool& pool, FaultCounts& faults, Link& link, BackgroundNodes background,
                        std::shared_ptr<void> keep) {
  std::future<void> started = started_.get_future();
  thread_ = start_thread("issue", [this, &pool, &faults, &link, background, keep = std::move(keep)] {
    ::prctl(PR_SET_TIMERSLACK, kTimerSlackNs, 0, 0, 0);  // the threads that it starts inherit this
    std::optional<SystemRuntime> runtime;
    try {
      loop_.emplace(runtime.emplace(mailbox_, DeviceQueue::kMaxPieces), pool, faults, link, background);
      started_.set_value();
    } catch (const std::exception&) {
      started_.set_exception(std::current_exception());
    }
    const int error = loop_ ? loop_->run() : 0;
    loop_.reset();
    ended_.set_value(error);
  });
  started.get();
}

std::optional<int> IssueThread::join(std::chrono::steady_clock::time_point deadline) {
  if (!thread_.joinable()) return 0;  // it never started
  if (outcome_.wait_until(deadline) == std::future_status::timeout) {
    thread_.detach();
    return std::nullopt;
  }
  thread_.join();
  return outcome_.get();
}

}  // namespace fairdisk::engine
