#include "core/engine/scheduler/remote_link.h"

#include <algorithm>
#include <utility>

namespace fairdisk::engine {

void RemoteLink::enqueue(SchedulerRequest& request) {
  Proxy& proxy = take_proxy();
  proxy.request = &request;
  proxy.disk = request.disk;
  request.proxy = &proxy;
  queues_.up.put(message::Enqueue{request});
  waiting_.push_back(request);
}

std::optional<control::Piece> RemoteLink::next() {
  while (grants_taken_ < grants_.size()) {
    const message::Grant& grant = grants_[grants_taken_++];
    if (grant.proxy == nullptr) continue;  // handed back
    if (grant.proxy->cancelling) {
      queues_.up.put(message::Complete{grant.piece});
      continue;
    }
    SchedulerRequest& request = *grant.proxy->request;
    if (grant.last) waiting_.erase(waiting_.iterator_to(request));
    ++request.pieces_in_flight;
    control::Piece piece = grant.piece;
    piece.request = &request;
    return piece;
  }
  return std::nullopt;
}

void RemoteLink::complete(const control::Piece& piece) {
  auto& request = static_cast<SchedulerRequest&>(*piece.request);
  control::Piece of_copy = piece;
  of_copy.request = &request.proxy->copy;
  queues_.up.put(message::Complete{of_copy});
  --request.pieces_in_flight;
  put_back_if_over(*request.proxy);
}

// Grants may be on their way. They are handed back unused.
void RemoteLink::cancel(SchedulerRequest& request) {
  if (!request.queued.is_linked()) return;
  waiting_.erase(waiting_.iterator_to(request));
  request.proxy->cancelling = true;
  queues_.up.put(message::Cancel{request.proxy});
  put_back_if_over(*request.proxy);
}

void RemoteLink::handle(message::Cancelled cancelled) {
  for (std::size_t i = grants_taken_; i < grants_.size(); ++i) {
    if (grants_[i].proxy != cancelled.proxy) continue;
    queues_.up.put(message::Complete{grants_[i].piece});
    grants_[i].proxy = nullptr;
  }
  cancelled.proxy->cancelling = false;
  put_back_if_over(*cancelled.proxy);
}

void RemoteLink::flush(CompletionHandler& waiter) {
  flush_waiter_ = &waiter;
  queues_.up.put(message::Flush{});
}

void RemoteLink::receive() {
  grants_.erase(grants_.begin(), grants_.begin() + static_cast<std::ptrdiff_t>(grants_taken_));
  grants_taken_ = 0;
  queues_.down.receive([this](const message::Down& message) {
    std::visit([this](const auto& content) { this->handle(content); }, message);
  });
}

control::Instant RemoteLink::arm(bool /*can_issue*/) {
  return queues_.down.arm() && queues_.up.all_sent() ? control::kNever : *now_;
}

// A busy thread has other disks' completions to send in every turn, so it cannot wait for a turn without.
bool RemoteLink::is_clear_of(control::NodeId disk) {
  send();
  return queues_.up.all_sent() &&
         std::ranges::none_of(queues_.proxies, [disk](const Proxy& proxy) { return proxy.disk == disk; });
}

bool RemoteLink::finish() {
  if (spare_.size() < queues_.proxies.size()) return false;
  if (!std::exchange(leaving_, true)) queues_.up.put(message::Disconnect{});
  queues_.up.send();
  return queues_.up.all_sent();
}

Proxy& RemoteLink::take_proxy() {
  if (spare_.empty()) return queues_.proxies.emplace_back(Proxy{.queues = &queues_});
  Proxy& proxy = *spare_.back();
  spare_.pop_back();
  return proxy;
}

void RemoteLink::put_back_if_over(Proxy& proxy) {
  if (proxy.request != nullptr && proxy.request->done()) proxy.request = nullptr;
  if (proxy.request != nullptr || proxy.cancelling) return;
  proxy.disk = control::kRoot;
  spare_.push_back(&proxy);
}

}  // namespace fairdisk::engine
