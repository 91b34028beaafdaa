#pragma once

#include <boost/intrusive/list.hpp>
#include <cstddef>
#include <vector>

#include "core/engine/scheduler/link.h"
#include "core/engine/scheduler/queue_pair.h"

namespace fairdisk::engine {

// The link of an issue thread that does not run the scheduler. It keeps each request's state as the
// dispatcher would, so its thread cannot tell the difference, except that grants come a moment later.
class RemoteLink final : public Link {
 public:
  explicit RemoteLink(QueuePair& queues) : queues_(queues) {}

  void open(Runtime& runtime) override { now_ = &runtime.now(); }
  void enqueue(SchedulerRequest& request) override;
  std::optional<control::Piece> next() override;
  void complete(const control::Piece& piece) override;
  void cancel(SchedulerRequest& request) override;
  void flush(CompletionHandler& waiter) override;
  void receive() override;
  void send() override { queues_.up.send(); }
  control::Instant arm(bool can_issue) override;
  bool is_clear_of(control::NodeId disk) override;
  bool finish() override;

 private:
  // Those that are not yet wholly granted. Being in this list is what keeps a request from being done().
  using Waiting = boost::intrusive::list<
      control::Request, boost::intrusive::member_hook<control::Request, boost::intrusive::list_member_hook<>,
                                                      &control::Request::queued>>;

  void handle(const message::Grant& grant) { grants_.push_back(grant); }
  void handle(message::Cancelled cancelled);
  void handle(message::Flushed flushed) { flush_waiter_->completed(flushed.result); }

  Proxy& take_proxy();
  void put_back_if_over(Proxy& proxy);

  QueuePair& queues_;
  const control::Instant* now_ = nullptr;
  Waiting waiting_;
  std::vector<Proxy*> spare_;
  std::vector<message::Grant> grants_;
  std::size_t grants_taken_ = 0;
  CompletionHandler* flush_waiter_ = nullptr;
  bool leaving_ = false;
};

}  // namespace fairdisk::engine
