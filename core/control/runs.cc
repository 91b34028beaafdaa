#include "core/control/runs.h"

#include <algorithm>

namespace fairdisk::control {
namespace {

// A run is as long as this many seeks, so the one that starts it costs 5%. That is also the longest
// that the others wait for it: 100 ms on a disk that seeks in 5.
constexpr double kSeeksPerRun = 20;

// For somebody's latency, a run shrinks to half of the read target, but not to less than this.
constexpr double kSeeksPerShortRun = 4;

// How deep we look into a disk's queue.
constexpr int kLookAhead = 128;

Bytes start_of(const Request& request) { return request.offset + request.issued; }

}  // namespace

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
  if (!owner_->prompt || (!disk.queue.empty() && !disk.queue.front().sequential)) return now;
  if (disk.in_flight > 0) return kNever;
  const Instant until = last_completion_ + longest_wait();
  if (until <= now) owner_->prompt = false;
  return until;
}

DeviceTime Runs::idled(Instant now) const {
  if (owner_->disk->in_flight > 0) return {};
  return DeviceTime(nanoseconds(std::min(now - last_completion_, longest_wait())));
}

void Runs::find_start(Disk& disk) {
  Request& front = disk.queue.front();
  if (!front.sequential || front.issued > Bytes()) return;
  Request* start = &front;
  int looked = 0;
  for (Request& request : disk.queue) {
    if (++looked > kLookAhead) break;
    const bool just_before =
        request.offset < start->offset && front.offset - request.offset <= Streams::window(front.length);
    if (just_before && request.sequential && request.op == front.op) start = &request;
  }
  disk.move_to_front(*start);
}

void Runs::enqueued(Account& account, const Request& request, Instant now) const {
  const Disk& disk = *account.disk;
  const bool soon = disk.in_flight > 0 || disk.queue.size() > 1 || now - disk.last_event < longest_wait();
  if (request.sequential && soon) account.prompt = true;
}

void Runs::completed(const Account& account, Instant now) {
  if (&account == owner_) last_completion_ = now;
}

DeviceTime Runs::issued(Account& account, const Piece& piece, DeviceTime idled, bool hurry) {
  const Request& request = *piece.request;
  if (!moves_data(request.op)) return {};
  const bool continues = under_head_ == account.id && piece.offset == account.end;
  // A random request's seek is in its price, but only the first of them if it goes in pieces.
  const bool is_stream = request.sequential || piece.offset > request.offset;
  under_head_ = account.id;
  account.end = piece.offset + piece.length;

  if (owner_ != &account) {
    const DeviceTime longest = device_.seek * kSeeksPerRun;
    const DeviceTime half_target(nanoseconds(device_.read.latency) / 2);
    left_ = hurry ? std::clamp(half_target, device_.seek * kSeeksPerShortRun, longest) : longest;
    owner_ = is_stream || request.queued.is_linked() ? &account : nullptr;
  }
  left_ -= piece.cost + idled;
  if (left_ <= DeviceTime()) end();
  return is_stream && !continues ? device_.seek : DeviceTime();
}

}  // namespace fairdisk::control
