#include "core/engine/remote_link.h"

#include <algorithm>
#include <utility>

namespace fairdisk::engine {

void RemoteLink::open(Host host) { host_ = host; }

void RemoteLink::enqueue(Order& order) {
  Ticket& ticket = take_ticket();
  ticket.order = &order;
  ticket.disk = order.disk;
  order.ticket = &ticket;
  wire_.up.put(message::Enqueue{order});
  waiting_.push_back(order);
}

std::optional<control::Piece> RemoteLink::next() {
  while (grants_taken_ < grants_.size()) {
    const message::Grant& grant = grants_[grants_taken_++];
    if (grant.ticket == nullptr) continue;  // handed back
    if (grant.ticket->cancelling) {
      wire_.up.put(message::Complete{grant.piece});
      continue;
    }
    Order& order = *grant.ticket->order;
    if (grant.last) waiting_.erase(waiting_.iterator_to(order));
    ++order.pieces_in_flight;
    control::Piece piece = grant.piece;
    piece.request = &order;
    return piece;
  }
  return std::nullopt;
}

void RemoteLink::complete(const control::Piece& piece) {
  auto& order = static_cast<Order&>(*piece.request);
  control::Piece of_copy = piece;
  of_copy.request = &order.ticket->copy;
  wire_.up.put(message::Complete{of_copy});
  --order.pieces_in_flight;
  put_back_if_over(*order.ticket);
}

// Grants may be on their way. They are handed back unused.
void RemoteLink::cancel(Order& order) {
  if (!order.queued.is_linked()) return;
  waiting_.erase(waiting_.iterator_to(order));
  order.ticket->cancelling = true;
  wire_.up.put(message::Cancel{order.ticket});
  put_back_if_over(*order.ticket);
}

void RemoteLink::handle(message::Cancelled cancelled) {
  for (std::size_t i = grants_taken_; i < grants_.size(); ++i) {
    if (grants_[i].ticket != cancelled.ticket) continue;
    wire_.up.put(message::Complete{grants_[i].piece});
    grants_[i].ticket = nullptr;
  }
  cancelled.ticket->cancelling = false;
  put_back_if_over(*cancelled.ticket);
}

void RemoteLink::flush(store::Ring::Handler& waiter) {
  flush_waiter_ = &waiter;
  wire_.up.put(message::Flush{});
}

void RemoteLink::receive() {
  grants_.erase(grants_.begin(), grants_.begin() + static_cast<std::ptrdiff_t>(grants_taken_));
  grants_taken_ = 0;
  wire_.down.receive([this](const message::Down& message) {
    std::visit([this](const auto& content) { this->handle(content); }, message);
  });
}

control::Instant RemoteLink::arm(bool /*can_issue*/) {
  return wire_.down.arm() && wire_.up.all_sent() ? control::kNever : *host_.now;
}

// A busy thread has other disks' completions to send in every turn, so it cannot wait for a turn without.
bool RemoteLink::is_clear_of(control::NodeId disk) {
  send();
  return wire_.up.all_sent() &&
         std::ranges::none_of(wire_.tickets, [disk](const Ticket& ticket) { return ticket.disk == disk; });
}

bool RemoteLink::finish() {
  if (spare_.size() < wire_.tickets.size()) return false;
  if (!std::exchange(leaving_, true)) wire_.up.put(message::Farewell{});
  wire_.up.send();
  return wire_.up.all_sent();
}

Ticket& RemoteLink::take_ticket() {
  if (spare_.empty()) return wire_.tickets.emplace_back(Ticket{.wire = &wire_});
  Ticket& ticket = *spare_.back();
  spare_.pop_back();
  return ticket;
}

void RemoteLink::put_back_if_over(Ticket& ticket) {
  if (ticket.order != nullptr && ticket.order->done()) ticket.order = nullptr;
  if (ticket.order != nullptr || ticket.cancelling) return;
  ticket.disk = control::kRoot;
  spare_.push_back(&ticket);
}

}  // namespace fairdisk::engine
