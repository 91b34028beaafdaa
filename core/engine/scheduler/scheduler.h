#pragma once

#include <deque>
#include <optional>

#include "core/control/dispatcher.h"
#include "core/engine/scheduler/registry.h"
#include "core/engine/device_flush.h"
#include "core/engine/scheduler/link.h"
#include "core/engine/scheduler/planning.h"
#include "core/engine/scheduler/queue_pair.h"

namespace fairdisk::engine {

// The one dispatcher, run by the first issue thread for all of them. Deciding is about a hundredth of the
// work for a request, so one thread can do it for many, and every policy, limit and reserve then holds
// across threads just as it does on one.
//
// Once it is open, only that thread may touch it.
class Scheduler final : public Link {
 public:
  Scheduler(const store::DeviceTraits& device, store::LossRecord& losses, control::PolicyKind policy,
      const control::Tuning& tuning, const Doorbell& doorbell);

  // For each other issue thread, once that has opened its link and before any request is made.
  void connect(QueuePair& queues);

  control::Dispatcher& dispatcher() { return dispatcher_; }
  Registry& registry() { return registry_; }
  void remove_disk(const Uuid& uuid);  // once its thread's link is clear of it

  void open(Host host) override;
  void enqueue(SchedulerRequest& request) override { dispatcher_.enqueue(request, *host_.now); }
  std::optional<control::Piece> next() override;
  void complete(const control::Piece& piece) override { dispatcher_.complete(piece, *host_.now); }
  void cancel(SchedulerRequest& request) override { dispatcher_.cancel(request, *host_.now); }
  void flush(store::Ring::Handler& waiter) override { flush_->request(waiter); }
  void receive() override;
  void send() override;
  control::Instant arm(bool can_issue) override;
  bool is_clear_of(control::NodeId /*disk*/) override { return true; }
  bool finish() override;

 private:
  // The scheduler's end of a queue pair.
  struct Port : store::Ring::Handler {
    Port(Scheduler& owner, QueuePair& its_queues) : scheduler(owner), queues(its_queues) {}
    void receive();
    void operator()(const message::Enqueue& message);
    void operator()(const message::Complete& message) { scheduler.complete(message.piece); }
    void operator()(message::Cancel message);
    void operator()(message::Flush /*message*/) { scheduler.flush(*this); }
    void operator()(message::Disconnect /*message*/) { left = true; }
    void completed(int result) override { queues.down.put(message::Flushed{result}); }

    Scheduler& scheduler;
    QueuePair& queues;
    bool left = false;
  };

  const store::DeviceTraits device_;
  store::LossRecord& losses_;
  const Doorbell& doorbell_;
  Host host_;
  control::Dispatcher dispatcher_;
  Registry registry_{dispatcher_};
  std::deque<Port> ports_;
  std::optional<DeviceFlush> flush_;
  std::optional<Planning> planning_;
  std::optional<control::Duration> ended_period_;  // in this turn
};

}  // namespace fairdisk::engine
