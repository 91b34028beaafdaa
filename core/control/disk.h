#pragma once

#include <boost/intrusive/list.hpp>
#include <deque>
#include <vector>

#include "core/control/cost_model.h"
#include "core/control/hierarchy.h"
#include "core/control/request.h"
#include "core/control/slots.h"
#include "core/control/streams.h"
#include "core/control/terms.h"

namespace fairdisk::control {

inline constexpr Bytes kWhole{UINT64_MAX};  // as a limit on the size of pieces: none

// A disk's requests, whichever connection they came by and whichever policy orders them.
struct Disk {
  using Queue = boost::intrusive::list<
      Request,
      boost::intrusive::member_hook<Request, boost::intrusive::list_member_hook<>, &Request::queued>>;

  // The piece that the first request would give, if reads and writes are cut to `limit`.
  Piece peek(Bytes limit) {
    Request& request = queue.front();
    const Bytes length =
        std::min(request.length - request.issued, moves_data(request.op) ? limit : kLargestTrim);
    // The tenant did not ask for the cut, so the pieces together cost what the whole does.
    const double part = length == request.length ? 1
                                                 : static_cast<double>(length.count()) /
                                                       static_cast<double>(request.length.count());
    return {&request, request.offset + request.issued, length, request.cost * part + request.fua_cost, {}};
  }

  Piece take(Bytes limit, Instant now) {
    Piece piece = peek(limit);
    piece.issued = now;
    Request& request = *piece.request;
    request.issued += piece.length;
    if (request.issued == request.length) queue.pop_front();
    ++request.pieces_in_flight;
    ++in_flight;
    return piece;
  }

  // In the order of arrival.
  static void insert(Queue& into, Request& request) {
    auto place = into.end();
    while (place != into.begin() && std::prev(place)->arrived > request.arrived) --place;
    into.insert(place, request);
  }

  void move_to_front(Request& request) { queue.splice(queue.begin(), queue, queue.iterator_to(request)); }
  bool is_busy() const { return !queue.empty() || in_flight > 0; }

  // All the time that it has been busy. The dispatcher calls note() after whatever may change that.
  Duration busy_for(Instant now) const { return busy_ + (now - std::min(busy_since_, now)); }
  void note(Instant now) {
    last_event = now;
    busy_ = busy_for(now);
    busy_since_ = is_busy() ? now : kNever;
  }

  Queue queue;                  // what a policy may issue; requests that a limit holds are elsewhere
  std::uint32_t in_flight = 0;  // pieces
  Instant last_event;
  Streams streams;

 private:
  Duration busy_{};
  Instant busy_since_ = kNever;
};

// The tree, and its nodes' disks and terms by NodeId. A group's Disk stays empty.
struct Tenants {
  Hierarchy tree;
  std::deque<Disk> disks{1};
  std::vector<Terms> terms{1};
  Slots slots;  // all that is at the device
};

}  // namespace fairdisk::control
