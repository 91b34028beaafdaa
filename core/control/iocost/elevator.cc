#include "core/control/iocost/elevator.h"

#include <algorithm>

#include "core/control/streams.h"

namespace fairdisk::control {
namespace {

// How deep we look into a disk's queue.
constexpr int kLookAhead = 128;

// A request that came later than this was not merely overtaken, and must not keep an older one waiting.
constexpr Duration kLongestReordering = std::chrono::milliseconds(20);

Bytes start_of(const Request& request) { return request.offset + request.issued; }

// Close enough to be of the same stream, out of order.
bool is_near(const Request& request, Bytes position) {
  const Bytes start = start_of(request);
  const Bytes distance = std::max(start, position) - std::min(start, position);
  return moves_data(request.op) && distance <= Streams::window(request.length);
}

void bring_lowest_neighbour_forward(DiskQueue& disk) {
  const Request& front = disk.queue.front();
  if (!moves_data(front.op)) return;
  Request* lowest = &disk.queue.front();
  int looked = 0;
  for (Request& request : disk.queue) {
    if (++looked > kLookAhead || request.arrived > front.arrived + kLongestReordering) break;
    if (start_of(request) < start_of(*lowest) && is_near(request, start_of(front))) lowest = &request;
  }
  disk.move_to_front(*lowest);
}

bool bring_continuation_forward(DiskQueue& disk, Bytes position) {
  int looked = 0;
  for (Request& request : disk.queue) {
    if (++looked > kLookAhead) break;
    if (!moves_data(request.op) || start_of(request) != position) continue;
    disk.move_to_front(request);
    return true;
  }
  return false;
}

}  // namespace

Instant Elevator::sort(Account& account, Duration longest_run) const {
  if (to_duration(account.run) >= longest_run) {
    account.run = {};
  } else if (bring_continuation_forward(*account.disk, account.end)) {
    return {};
  }
  bring_lowest_neighbour_forward(*account.disk);
  const Request& first = account.disk->queue.front();
  if (start_of(first) == account.end) return {};
  account.run = {};
  // It has overtaken the next request of its stream. To wait any longer for that, a seek would be cheaper.
  const bool early = first.sequential && start_of(first) > account.end && is_near(first, account.end);
  return early ? first.arrived + to_duration(device_.seek) / 2 : Instant();
}

DeviceTime Elevator::issued(Account& account, const Piece& piece) {
  const Request& request = *piece.request;
  if (!moves_data(request.op)) return {};
  const bool continues = under_head_ == account.id && piece.offset == account.end;
  under_head_ = account.id;
  account.end = piece.offset + piece.length;
  account.run += piece.cost;
  // A random request's price has a seek in it, but only one, however many pieces it goes in.
  const bool seek_is_paid = !request.sequential && piece.offset == request.offset;
  return continues || seek_is_paid ? DeviceTime() : device_.seek;
}

}  // namespace fairdisk::control
