#include "core/control/zygaria/holding.h"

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

void Holding::grow(std::size_t nodes) {
  pens_.grow(nodes);
  make_room(releases_, kKinds * nodes);
  make_room(released_, kKinds * nodes);
}

// The order is kept, since requests with one release time are resumed together.
void Holding::end_all() {
  std::ranges::sort(releases_, {}, &Release::at);
  Instant was = kNever;
  Instant past;
  for (Release& release : releases_) {
    if (std::exchange(was, release.at) != release.at) past += Duration(1);
    release.at = past;
  }
}

void Holding::hold_first(NodeId disk, Instant until) {
  Disk::Queue& queue = tenants_.disks[disk].queue;
  const std::uint8_t kind = kind_of(queue.front());
  Pen& pen = pens_[disk][kind];
  queue.remove_and_dispose_if([&](const Request& request) { return kind_of(request) == kind; },
                              [&](Request* request) {
                                request->held = true;
                                pen.requests.push_back(*request);
                              });
  if (std::exchange(pen.closed, true)) return;
  releases_.push_back({until, disk, kind});
  std::ranges::push_heap(releases_, std::greater{});
}

bool Holding::hold_if_closed(Request& request) {
  Pen& pen = pens_[request.disk][kind_of(request)];
  if (pen.closed) Disk::insert(pen.requests, request);
  return request.held = pen.closed;
}

void Holding::cancel(Request& request) {
  Disk::Queue& requests = pens_[request.disk][kind_of(request)].requests;
  requests.erase(requests.iterator_to(request));
  request.held = false;
}

bool Holding::holds(NodeId disk) const {
  return std::ranges::any_of(pens_[disk], [](const Pen& pen) { return !pen.requests.empty(); });
}

std::span<const NodeId> Holding::release_next() {
  released_.clear();
  for (const Instant at = next_release(); next_release() == at; releases_.pop_back()) {
    std::ranges::pop_heap(releases_, std::greater{});
    const Release release = releases_.back();
    Pen& pen = pens_[release.disk][release.kind];
    pen.closed = false;
    if (pen.requests.empty()) continue;
    for (Request& request : pen.requests) request.held = false;
    tenants_.disks[release.disk].queue.merge(
        pen.requests, [](const Request& a, const Request& b) { return a.arrived < b.arrived; });
    released_.push_back(release.disk);
  }
  std::ranges::sort(released_);
  released_.erase(std::ranges::unique(released_).begin(), released_.end());
  return released_;
}

}  // namespace fairdisk::control
