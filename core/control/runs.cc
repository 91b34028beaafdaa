#include "core/control/runs.h"

#include <algorithm>

#include "core/control/streams.h"

namespace fairdisk::control {
namespace {

// A run is as long as this many seeks, so the one that starts it costs 5%. That is also the longest
// that the others wait for it: 100 ms on a disk that seeks in 5.
constexpr double kSeeksPerRun = 20;

// For somebody's latency, a run shrinks to half of the read target, but not to less than this.
constexpr double kSeeksPerShortRun = 4;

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

void bring_lowest_neighbour_forward(Disk& disk) {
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

}  // namespace

bool Runs::begin(Account& account, bool hurry, Instant now) {
  const DeviceTime longest = device_.seek * kSeeksPerRun;
  const DeviceTime half_target(nanoseconds(device_.read.latency) / 2);
  left_ = hurry ? std::clamp(half_target, device_.seek * kSeeksPerShortRun, longest) : longest;
  owner_ = &account;
  last_completion_ = now;
  bring_lowest_neighbour_forward(*account.disk);
  const Request& first = account.disk->queue.front();
  return is_near(first, account.end) && start_of(first) >= account.end;
}

bool Runs::find_continuation() {
  int looked = 0;
  for (Request& request : owner_->disk->queue) {
    if (++looked > kLookAhead) break;
    if (!moves_data(request.op) || start_of(request) != owner_->end) continue;
    owner_->disk->move_to_front(request);
    return true;
  }
  return false;
}

Instant Runs::wait_until(Instant now) {
  const Disk& disk = *owner_->disk;
  // A flush or a random request at the front means that the tenant has turned to something else.
  const bool expected = disk.queue.empty() ? owner_->streaming
                                           : is_near(disk.queue.front(), owner_->end) ||
                                                 (owner_->streaming && disk.queue.front().sequential);
  if (!expected || !owner_->prompt) return now;
  if (disk.in_flight > 0) return kNever;
  const Instant until = last_completion_ + longest_wait();
  if (until <= now) owner_->prompt = false;
  return until;
}

DeviceTime Runs::idled(Instant now) const {
  if (owner_->disk->in_flight > 0) return {};
  return DeviceTime(nanoseconds(std::min(now - last_completion_, longest_wait())));
}

void Runs::enqueued(Account& account, const Request& request, Instant now) const {
  const Disk& disk = *account.disk;
  const bool soon = disk.in_flight > 0 || disk.queue.size() > 1 || now - disk.last_event < longest_wait();
  if (request.sequential && soon) account.prompt = true;
}

void Runs::completed(const Account& account, Instant now) {
  if (&account == owner_) last_completion_ = now;
}

DeviceTime Runs::issued(Account& account, const Piece& piece, DeviceTime idled) {
  const Request& request = *piece.request;
  left_ -= piece.cost + idled;
  if (owner_ != &account || left_ <= DeviceTime() || !moves_data(request.op)) end();
  if (!moves_data(request.op)) return {};

  const bool continues = under_head_ == account.id && piece.offset == account.end;
  under_head_ = account.id;
  account.end = piece.offset + piece.length;
  account.streaming = request.sequential;
  // A random request's price has a seek in it, but only one, however many pieces it goes in.
  const bool seek_is_paid = !request.sequential && piece.offset == request.offset;
  return continues || seek_is_paid ? DeviceTime() : device_.seek;
}

}  // namespace fairdisk::control
