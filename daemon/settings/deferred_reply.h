#pragma once

#include <mutex>
#include <utility>

#include "core/admin/routes.h"

namespace fairdisk::daemon {

// The answer to a change, which is sent when the last owner of this lets go. Slow work that the change has
// started holds on to it, so that the client waits for that work, and other changes need not. For any thread.
class DeferredReply {
 public:
  explicit DeferredReply(admin::Reply reply) : reply_(std::move(reply)) {}
  DeferredReply(const DeferredReply&) = delete;
  DeferredReply& operator=(const DeferredReply&) = delete;
  ~DeferredReply() { reply_(std::move(response_)); }

  // The first failure stands.
  void answer(admin::Response response) {
    constexpr unsigned kFirstFailure = 400;
    const std::scoped_lock lock(mutex_);
    if (response_.status < kFirstFailure) response_ = std::move(response);
  }

 private:
  admin::Reply reply_;
  std::mutex mutex_;
  admin::Response response_;
};

}  // namespace fairdisk::daemon
