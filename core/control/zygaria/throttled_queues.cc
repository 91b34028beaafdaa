#include "core/control/zygaria/throttled_queues.h"

#include <algorithm>
#include <functional>
#include <utility>

namespace fairdisk::control {
namespace {

std::uint8_t kind_of(const Request& request) {
  if (!request.command) return 0;
  return request.command->op == Op::read ? 1 : 2;
}

}  // namespace

void ThrottledQueues::grow(std::size_t nodes) {
  queues_.grow(nodes);
  make_room(releases_, kKinds * nodes);
  make_room(released_, kKinds * nodes);
}

// The order is kept, since requests with one release time are resumed together.
void ThrottledQueues::end_all() {
  std::ranges::sort(releases_, {}, &Release::at);
  Instant was = kNever;
  Instant past;
  for (Release& release : releases_) {
    if (std::exchange(was, release.at) != release.at) past += Duration(1);
    release.at = past;
  }
}

void ThrottledQueues::hold_first(NodeId disk, Instant until) {
  DiskQueue::Requests& queue = state_.disks[disk].queue;
  const std::uint8_t kind = kind_of(queue.front());
  Queue& throttled = queues_[disk][kind];
  queue.remove_and_dispose_if([&](const Request& request) { return kind_of(request) == kind; },
                              [&](Request* request) {
                                request->held = true;
                                throttled.requests.push_back(*request);
                              });
  if (std::exchange(throttled.closed, true)) return;
  releases_.push_back({until, disk, kind});
  std::ranges::push_heap(releases_, std::greater{});
}

bool ThrottledQueues::hold_if_closed(Request& request) {
  Queue& throttled = queues_[request.disk][kind_of(request)];
  if (throttled.closed) DiskQueue::insert(throttled.requests, request);
  return request.held = throttled.closed;
}

void ThrottledQueues::cancel(Request& request) {
  DiskQueue::Requests& requests = queues_[request.disk][kind_of(request)].requests;
  requests.erase(requests.iterator_to(request));
  request.held = false;
}

bool ThrottledQueues::holds(NodeId disk) const {
  return std::ranges::any_of(queues_[disk],
                             [](const Queue& throttled) { return !throttled.requests.empty(); });
}

std::span<const NodeId> ThrottledQueues::release_next() {
  released_.clear();
  for (const Instant at = next_release(); next_release() == at; releases_.pop_back()) {
    std::ranges::pop_heap(releases_, std::greater{});
    const Release release = releases_.back();
    Queue& throttled = queues_[release.disk][release.kind];
    throttled.closed = false;
    if (throttled.requests.empty()) continue;
    for (Request& request : throttled.requests) request.held = false;
    state_.disks[release.disk].queue.merge(
        throttled.requests, [](const Request& a, const Request& b) { return a.arrived < b.arrived; });
    released_.push_back(release.disk);
  }
  std::ranges::sort(released_);
  released_.erase(std::ranges::unique(released_).begin(), released_.end());
  return released_;
}

}  // namespace fairdisk::control
