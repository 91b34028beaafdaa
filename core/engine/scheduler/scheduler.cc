#include "core/engine/scheduler/scheduler.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/base/error.h"

namespace fairdisk::engine {

using control::Instant;

Scheduler::Scheduler(const store::DeviceTraits& device, ordering::LossRecord& losses,
                     control::PolicyKind policy, const control::Tuning& tuning)
    : dispatcher_(policy, tuning),
      flush_fd_(::open(fmt::format("/proc/self/fd/{}", device.fd).c_str(), O_RDONLY | O_CLOEXEC)),
      flushes_([this](CompletionHandler& handler) { ring_->fdatasync(handler, flush_fd_.get()); }, losses) {
  if (!flush_fd_) throw SystemError(fmt::format("cannot open {} again through /proc", device.path.string()));
}

void Scheduler::open(Runtime& runtime) {
  now_ = &runtime.now();
  ring_ = &runtime.ring();
  planning_ = runtime.make_worker("planning", [this] { planner_.plan(report_, plan_); });
}

void Scheduler::connect(QueuePair& queues) { ports_.emplace_back(*this, queues); }

void Scheduler::remove_disk(const Uuid& uuid) {
  for (Port& port : ports_) port.receive();  // its last completions
  registry_.remove_disk(uuid);
}

void Scheduler::receive() {
  for (Port& port : ports_) port.receive();
  flushes_.release();  // the end of any thread's write brings a turn
  if (planning_->collect()) dispatcher_.apply(plan_, *now_);
  if (*now_ < report_time()) return;
  dispatcher_.report(*now_, report_);
  ended_period_ = report_.length;
  planning_->start();
}

// A late planner makes the period longer.
Instant Scheduler::report_time() const {
  return planning_->idle() ? dispatcher_.report_time() : control::kNever;
}

std::optional<control::Piece> Scheduler::next() {
  for (;;) {
    const std::optional<control::Piece> piece = dispatcher_.next(*now_);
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
  flushes_.submit();
  registry_.tell_freezers();
  // Only now has all been issued that can be.
  if (const auto period = std::exchange(ended_period_, {})) registry_.sample_throttling(*period, *now_);
}

Instant Scheduler::arm(bool can_issue) {
  for (Port& port : ports_) {
    if (!port.left && !(port.queues.up.arm() && port.queues.down.all_sent())) return *now_;
  }
  return std::min(report_time(), can_issue ? dispatcher_.wake_time() : control::kNever);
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
