#pragma once

#include <boost/intrusive/list.hpp>
#include <deque>

#include "core/control/cost_model.h"
#include "core/control/hierarchy.h"
#include "core/control/request.h"
#include "core/control/streams.h"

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
  void insert(Request& request) {
    auto place = queue.end();
    while (place != queue.begin() && std::prev(place)->arrived > request.arrived) --place;
    queue.insert(place, request);
  }

  void move_to_front(Request& request) { queue.splice(queue.begin(), queue, queue.iterator_to(request)); }
  bool is_busy() const { return !queue.empty() || in_flight > 0; }

  Queue queue;
  std::uint32_t in_flight = 0;  // pieces
  Instant last_event;           // an arrival or a completion
  Streams streams;
};

// The tree and its disks, both by NodeId. A group's Disk stays empty.
struct Tenants {
  Hierarchy tree;
  std::deque<Disk> disks{1};
};

}  // namespace fairdisk::control
