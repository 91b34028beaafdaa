#include "core/engine/scheduler/scheduler.h"

#include <algorithm>
#include <utility>

namespace fairdisk::engine {

using control::Instant;

Scheduler::Scheduler(const store::DeviceTraits& device, store::LossRecord& losses, control::PolicyKind policy,
         const control::Tuning& tuning, const Doorbell& doorbell)
    : device_(device), losses_(losses), doorbell_(doorbell), dispatcher_(policy, tuning) {}

void Scheduler::open(Host host) {
  host_ = host;
  flush_.emplace(*host_.ring, device_, losses_);
  planning_.emplace(dispatcher_, doorbell_);
}

void Scheduler::connect(QueuePair& queues) { ports_.emplace_back(*this, queues); }

void Scheduler::remove_disk(const Uuid& uuid) {
  for (Port& port : ports_) port.receive();  // its last completions
  registry_.remove_disk(uuid);
}

void Scheduler::receive() {
  for (Port& port : ports_) port.receive();
  flush_->release();  // the end of any thread's write brings a turn
  ended_period_ = planning_->turn(*host_.now);
}

std::optional<control::Piece> Scheduler::next() {
  for (;;) {
    const std::optional<control::Piece> piece = dispatcher_.next(*host_.now);
    if (!piece) return piece;
    const auto& request = static_cast<const SchedulerRequest&>(*piece->request);
    if (request.proxy == nullptr) return piece;
    request.proxy->queues->down.put(message::Grant{request.proxy, *piece, !request.queued.is_linked()});
  }
}

void Scheduler::send() {
  for (Port& port : ports_) {
    if (!port.left) port.queues.down.send();
  }
  flush_->submit();
  registry_.tell_freezers();
  // Only now has all been issued that can be.
  if (const auto period = std::exchange(ended_period_, {})) registry_.sample_throttling(*period, *host_.now);
}

Instant Scheduler::arm(bool can_issue) {
  for (Port& port : ports_) {
    if (!port.left && !(port.queues.up.arm() && port.queues.down.all_sent())) return *host_.now;
  }
  return std::min(planning_->wake_time(), can_issue ? dispatcher_.wake_time() : control::kNever);
}

bool Scheduler::finish() { return std::ranges::all_of(ports_, &Port::left); }

void Scheduler::Port::receive() {
  queues.up.receive([this](const message::Up& message) { std::visit(*this, message); });
}

void Scheduler::Port::operator()(const message::Enqueue& message) {
  SchedulerRequest& copy = message.request.proxy->copy;
  copy = message.request;
  scheduler.enqueue(copy);
}

void Scheduler::Port::operator()(message::Cancel message) {
  scheduler.cancel(message.proxy->copy);
  queues.down.put(message::Cancelled{message.proxy});
}

}  // namespace fairdisk::engine
