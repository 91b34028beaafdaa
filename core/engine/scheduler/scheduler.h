#pragma once

#include <deque>
#include <optional>

#include "core/base/fd.h"
#include "core/control/dispatcher.h"
#include "core/control/iocost/planner.h"
#include "core/engine/scheduler/link.h"
#include "core/engine/scheduler/queue_pair.h"
#include "core/engine/scheduler/registry.h"
#include "core/ordering/flush_queue.h"
#include "core/store/device.h"

namespace fairdisk::engine {

// The one dispatcher, run by the first issue thread for all of them. Deciding is about a hundredth of the
// work for a request, so one thread can do it for many, and every policy, limit and reserve then holds
// across threads just as it does on one.
//
// Once it is open, only that thread may touch it.
class Scheduler final : public Link {
 public:
  Scheduler(const store::DeviceTraits& device, ordering::LossRecord& losses, control::PolicyKind policy,
            const control::Tuning& tuning);

  // For each other issue thread, once that has opened its link and before any request is made.
  void connect(QueuePair& queues);

  control::Dispatcher& dispatcher() { return dispatcher_; }
  Registry& registry() { return registry_; }
  void remove_disk(const Uuid& uuid);  // once its thread's link is clear of it

  void open(Runtime& runtime) override;
  void enqueue(SchedulerRequest& request) override { dispatcher_.enqueue(request, *now_); }
  std::optional<control::Piece> next() override;
  void complete(const control::Piece& piece) override { dispatcher_.complete(piece, *now_); }
  void cancel(SchedulerRequest& request) override { dispatcher_.cancel(request, *now_); }
  void flush(CompletionHandler& waiter) override { flushes_.request(waiter); }
  void receive() override;
  void send() override;
  control::Instant arm(bool can_issue) override;
  bool is_clear_of(control::NodeId /*disk*/) override { return true; }
  bool finish() override;

 private:
  // The scheduler's end of a queue pair.
  struct Port : CompletionHandler {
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

  control::Instant report_time() const;

  const control::Instant* now_ = nullptr;
  store::Ring* ring_ = nullptr;
  control::Dispatcher dispatcher_;
  Registry registry_{dispatcher_};
  std::deque<Port> ports_;

  // The kernel reports a lost write once to each open file, whoever wrote it and whoever asks. So flushes
  // have one to themselves, where no FUA write or label update can swallow the report.
  Fd flush_fd_;
  ordering::DeviceFlushQueue flushes_;

  std::optional<control::Duration> ended_period_;  // in this turn
  control::Planner planner_;                       // these three are the worker's
  control::Report report_;
  control::Plan plan_;
  std::unique_ptr<Worker> planning_;
};

}  // namespace fairdisk::engine
