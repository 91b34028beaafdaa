#pragma once

#include <optional>

#include "core/control/request.h"
#include "core/engine/runtime.h"

namespace fairdisk::engine {

struct Proxy;

// The dispatcher's nodes for work that no disk has asked for.
struct BackgroundNodes {
  control::NodeId scrubbing = control::kRoot;
  control::NodeId reclaiming = control::kRoot;
};

// A request as a link takes it.
struct SchedulerRequest : control::Request {
  Proxy* proxy = nullptr;  // the link's, for a request that crosses to another thread
};

// An issue thread's way to the two things that all of them share: the dispatcher, and the device's flush.
// The first thread runs both, in the Scheduler. Each of the others has a RemoteLink to it.
class Link {
 public:
  virtual ~Link() = default;

  // On the thread that will use the link, before anything else.
  virtual void open(Runtime& runtime) = 0;

  // As in control::Dispatcher. A request may be used again, or destroyed, as soon as it is done().
  virtual void enqueue(SchedulerRequest& request) = 0;
  virtual std::optional<control::Piece> next() = 0;
  virtual void complete(const control::Piece& piece) = 0;
  virtual void cancel(SchedulerRequest& request) = 0;

  // The waiter gets the result of a flush that begins after this call. One may wait at a time. A failure is
  // in the pool's LossRecord by then.
  virtual void flush(CompletionHandler& waiter) = 0;

  // Once a turn: before next() is asked, and after.
  virtual void receive() = 0;
  virtual void send() = 0;

  // Before sleeping. Returns when to wake at the latest; other threads ring the doorbell from now on.
  // `can_issue` is false if next() will not be asked before a piece has completed.
  virtual control::Instant arm(bool can_issue) = 0;

  // Whether all that concerns a disk whose requests are done has left this thread. May send.
  virtual bool is_clear_of(control::NodeId disk) = 0;

  // For a thread with nothing left to do. False if it must turn again before it may end.
  virtual bool finish() = 0;
};

}  // namespace fairdisk::engine
