#pragma once

#include <boost/intrusive/list.hpp>
#include <vector>

#include "core/control/capacity.h"
#include "core/control/cost_model.h"
#include "core/control/demand.h"
#include "core/control/hierarchy.h"
#include "core/control/request.h"
#include "core/control/sla.h"
#include "core/control/slots.h"
#include "core/control/table.h"

namespace fairdisk::control {

// In place of a disk. Not an optional, which GCC builds in memory and so stalls each request on.
inline constexpr NodeId kNobody = kRoot;

inline constexpr Bytes kWhole{UINT64_MAX};  // as a limit on the size of pieces: none

// A disk's requests, whichever connection they came by and whichever policy orders them.
struct alignas(64) DiskQueue {
  using Requests = boost::intrusive::list<
      Request,
      boost::intrusive::member_hook<Request, boost::intrusive::list_member_hook<>, &Request::queued>>;

  // The piece that the first request would give, if reads and writes are cut to `limit`.
  Piece peek(Bytes limit) {
    Request& request = queue.front();
    const Bytes length =
        std::min(request.length - request.issued, moves_data(request.op) ? limit : request.trim_piece);
    // The tenant did not ask for the cut, so the pieces together cost what the whole does.
    const double part = length == request.length ? 1
                                                 : static_cast<double>(length.count()) /
                                                       static_cast<double>(request.length.count());
    return {&request, request.offset + request.issued, length, request.cost * part + request.fua_cost};
  }

  Piece take(Bytes limit, Instant now) {
    Piece piece = peek(limit);
    piece.issued = now;
    Request& request = *piece.request;
    request.issued += piece.length;
    if (request.issued == request.length) queue.pop_front();
    ++request.pieces_in_flight;
    ++in_flight;
    slots += static_cast<std::uint32_t>(Slots::of(piece));
    last_issue = now;
    return piece;
  }

  void release(const Piece& piece) {
    --piece.request->pieces_in_flight;
    slots -= static_cast<std::uint32_t>(Slots::of(piece));
    cost_in_flight = --in_flight == 0 ? DeviceTime() : cost_in_flight - piece.cost;
  }

  // In the order of arrival.
  static void insert(Requests& into, Request& request) {
    auto place = into.end();
    while (place != into.begin() && std::prev(place)->arrived > request.arrived) --place;
    into.insert(place, request);
  }

  void move_to_front(Request& request) { queue.splice(queue.begin(), queue, queue.iterator_to(request)); }
  bool is_busy() const { return !queue.empty() || in_flight > 0; }
  Instant waiting_since() const { return queue.empty() ? kNever : queue.front().arrived; }

  Requests queue;               // what a policy may issue; requests that a limit holds are elsewhere
  std::uint32_t in_flight = 0;  // pieces
  std::uint32_t slots = 0;
  DeviceTime cost_in_flight;
  Instant last_issue;
  Demand demand;
  std::optional<Share> level;  // its part of the device's time, where reserves, limits or debt decide that
};

// How many nodes have each kind of SLA. What nobody has costs the issue path nothing.
struct SlaCounts {
  int reserves = 0;
  int limits = 0;
  int caps = 0;
  int urgent = 0;

  void count(const Sla& sla, int sign) {
    reserves += sla.reserve ? sign : 0;
    limits += sla.limit ? sign : 0;
    caps += sla.iops != Cap{} || sla.bps != Cap{} ? sign : 0;
    urgent += sla.urgent ? sign : 0;
  }
};

// The tree, and its nodes' disks and SLA by NodeId. A group's DiskQueue stays empty.
struct DispatchState {
  Hierarchy tree;
  Table<DiskQueue> disks;
  std::vector<Sla> sla;
  SlaCounts sla_counts;
  Slots slots;  // all that is at the device
  Capacity capacity;

  // The part of the wall clock that a disk is owed if it wants more.
  Share share_of_time(NodeId disk) { return disks[disk].level.value_or(tree.shares(disk).now); }
};

}  // namespace fairdisk::control
