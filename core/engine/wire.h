// What passes between the hub and another issue thread.
#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <variant>

#include "core/engine/link.h"
#include "core/engine/message_pipe.h"

namespace fairdisk::engine {

struct Wire;

// The dispatcher works on a copy of a remote order, so that a command can be answered without waiting for
// the hub. A ticket can be used again once its last message has been put, as the hub reads those in order.
struct Ticket {
  // The hub's.
  Order copy;
  Wire* wire = nullptr;

  // The remote thread's.
  alignas(kCacheLine) Order* order = nullptr;  // null once it is done
  control::NodeId disk = control::kRoot;       // kRoot while the ticket is spare
  bool cancelling = false;                     // until the hub has confirmed
};

namespace message {

// To the hub.
struct Enqueue {
  Order order;
};
struct Complete {
  control::Piece piece;  // of the copy
};
struct Cancel {
  Ticket* ticket;
};
struct Flush {};
struct Farewell {};

// From the hub.
struct Grant {
  Ticket* ticket;
  control::Piece piece;
  bool last;
};
struct Cancelled {
  Ticket* ticket;  // no grant of it follows
};
struct Flushed {
  int result;
};

using Up = std::variant<Enqueue, Complete, Cancel, Flush, Farewell>;
using Down = std::variant<Grant, Cancelled, Flushed>;

}  // namespace message

// It outlives both threads.
struct Wire {
  Wire(const Bell& hubs_bell, const Bell& remotes_bell) : up(hubs_bell), down(remotes_bell) {}

  MessagePipe<message::Up> up;
  MessagePipe<message::Down> down;
  std::deque<Ticket> tickets;  // the remote thread adds one when it has more orders than ever before
};

}  // namespace fairdisk::engine
