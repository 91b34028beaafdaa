#include "core/engine/hub.h"

#include <algorithm>
#include <utility>

namespace fairdisk::engine {

using control::Instant;

Hub::Hub(const store::DeviceTraits& device, store::LossRecord& losses, control::PolicyKind policy,
         const control::Tuning& tuning, const Bell& bell)
    : device_(device), losses_(losses), bell_(bell), dispatcher_(policy, tuning) {}

void Hub::open(Host host) {
  host_ = host;
  flush_.emplace(*host_.ring, device_, losses_);
  planning_.emplace(dispatcher_, bell_);
}

void Hub::connect(Wire& wire) { ports_.emplace_back(*this, wire); }

void Hub::remove_disk(const Uuid& uuid) {
  for (Port& port : ports_) port.receive();  // its last completions
  catalog_.remove_disk(uuid);
}

void Hub::receive() {
  for (Port& port : ports_) port.receive();
  flush_->release();  // the end of any thread's write brings a turn
  ended_period_ = planning_->turn(*host_.now);
}

std::optional<control::Piece> Hub::next() {
  for (;;) {
    const std::optional<control::Piece> piece = dispatcher_.next(*host_.now);
    if (!piece) return piece;
    const auto& order = static_cast<const Order&>(*piece->request);
    if (order.ticket == nullptr) return piece;
    order.ticket->wire->down.put(message::Grant{order.ticket, *piece, !order.queued.is_linked()});
  }
}

void Hub::send() {
  for (Port& port : ports_) {
    if (!port.left) port.wire.down.send();
  }
  flush_->submit();
  catalog_.tell_freezers();
  // Only now has all been issued that can be.
  if (const auto period = std::exchange(ended_period_, {})) catalog_.sample_throttling(*period, *host_.now);
}

Instant Hub::arm(bool can_issue) {
  for (Port& port : ports_) {
    if (!port.left && !(port.wire.up.arm() && port.wire.down.all_sent())) return *host_.now;
  }
  return std::min(planning_->wake_time(), can_issue ? dispatcher_.wake_time() : control::kNever);
}

bool Hub::finish() { return std::ranges::all_of(ports_, &Port::left); }

void Hub::Port::receive() {
  wire.up.receive([this](const message::Up& message) { std::visit(*this, message); });
}

void Hub::Port::operator()(const message::Enqueue& message) {
  Order& copy = message.order.ticket->copy;
  copy = message.order;
  hub.enqueue(copy);
}

void Hub::Port::operator()(message::Cancel message) {
  hub.cancel(message.ticket->copy);
  wire.down.put(message::Cancelled{message.ticket});
}

}  // namespace fairdisk::engine
