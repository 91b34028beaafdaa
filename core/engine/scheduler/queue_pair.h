// What passes between the scheduler and another issue thread.
#pragma once

#include <deque>
#include <variant>

#include "core/engine/scheduler/link.h"
#include "core/engine/scheduler/message_queue.h"

namespace fairdisk::engine {

struct QueuePair;

// The dispatcher works on a copy of a remote request, so that a command can be answered without waiting for
// the scheduler. A proxy can be used again once its last message has been put, as the scheduler reads those
// in order.
struct Proxy {
  // The scheduler's.
  SchedulerRequest copy;
  QueuePair* queues = nullptr;

  // The remote thread's.
  alignas(kCacheLine) SchedulerRequest* request = nullptr;  // null once it is done
  control::NodeId disk = control::kRoot;                    // kRoot while the proxy is spare
  bool cancelling = false;                                  // until the scheduler has confirmed
};

namespace message {

// To the scheduler.
struct Enqueue {
  SchedulerRequest request;
};
struct Complete {
  control::Piece piece;  // of the copy
};
struct Cancel {
  Proxy* proxy;
};
struct Flush {};
struct Disconnect {};

// From the scheduler.
struct Grant {
  Proxy* proxy;
  control::Piece piece;
  bool last;
};
struct Cancelled {
  Proxy* proxy;  // no grant of it follows
};
struct Flushed {
  int result;
};

using Up = std::variant<Enqueue, Complete, Cancel, Flush, Disconnect>;
using Down = std::variant<Grant, Cancelled, Flushed>;

}  // namespace message

// It outlives both threads.
struct QueuePair {
  QueuePair(std::function<void()> wake_scheduler, std::function<void()> wake_remote)
      : up(std::move(wake_scheduler)), down(std::move(wake_remote)) {}

  MessageQueue<message::Up> up;
  MessageQueue<message::Down> down;
  std::deque<Proxy> proxies;  // the remote thread adds one when it has more requests than ever before
};

}  // namespace fairdisk::engine
