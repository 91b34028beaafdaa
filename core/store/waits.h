#pragma once

#include <chrono>
#include <functional>
#include <utility>

#include "core/base/fd.h"
#include "core/store/ring.h"

namespace fairdisk::store {

// Something that is waited for on the ring, again and again. It must not be destroyed while it is pending.
class Wait : protected CompletionHandler {
 public:
  enum class Outcome : std::uint8_t { happened, cancelled, failed };
  using Callback = std::function<void(Outcome)>;

  Wait(Ring& ring, Callback callback) : ring_(ring), callback_(std::move(callback)) {}

  // Each does nothing if that is the state already. After cancel() the callback still runs.
  void start();
  void cancel();
  bool pending() const { return pending_; }

 protected:
  virtual void submit() = 0;
  void end(Outcome outcome);

  Ring& ring_;
  bool cancelled_ = false;

 private:
  Callback callback_;
  bool pending_ = false;
};

class Timer final : public Wait {
 public:
  Timer(Ring& ring, std::chrono::seconds span, Callback callback)
      : Wait(ring, std::move(callback)), span_{span.count(), 0} {}

 private:
  void submit() override { ring_.sleep(*this, span_); }
  void completed(int result) override;

  const __kernel_timespec span_;
};

// For one of poll()'s `events` on a socket, or its hang-up. A peer that has only stopped sending has not
// hung up.
class SocketWait final : public Wait {
 public:
  SocketWait(Ring& ring, int socket, unsigned events, Callback callback)
      : Wait(ring, std::move(callback)), socket_(socket), events_(events) {}

 private:
  void submit() override;
  void completed(int result) override;
  bool make_filter();

  const int socket_;
  const unsigned events_;
  Fd filter_;
};

}  // namespace fairdisk::store
