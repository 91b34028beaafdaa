#pragma once

#include <deque>
#include <optional>

#include "core/control/dispatcher.h"
#include "core/engine/catalog.h"
#include "core/engine/device_flush.h"
#include "core/engine/link.h"
#include "core/engine/planning.h"
#include "core/engine/wire.h"

namespace fairdisk::engine {

// The one dispatcher, run by the first issue thread for all of them. Deciding is about a hundredth of the
// work for a request, so one thread can do it for many, and every policy, limit and reserve then holds
// across threads just as it does on one.
//
// Once it is open, only that thread may touch it.
class Hub final : public Link {
 public:
  Hub(const store::DeviceTraits& device, store::LossRecord& losses, control::PolicyKind policy,
      const control::Tuning& tuning, const Bell& bell);

  // For each other issue thread, once that has opened its link and before any request is made.
  void connect(Wire& wire);

  control::Dispatcher& dispatcher() { return dispatcher_; }
  Catalog& catalog() { return catalog_; }
  void remove_disk(const Uuid& uuid);  // once its thread's link is clear of it

  void open(Host host) override;
  void enqueue(Order& order) override { dispatcher_.enqueue(order, *host_.now); }
  std::optional<control::Piece> next() override;
  void complete(const control::Piece& piece) override { dispatcher_.complete(piece, *host_.now); }
  void cancel(Order& order) override { dispatcher_.cancel(order, *host_.now); }
  void flush(store::Ring::Handler& waiter) override { flush_->request(waiter); }
  void receive() override;
  void send() override;
  control::Instant arm(bool can_issue) override;
  bool is_clear_of(control::NodeId /*disk*/) override { return true; }
  bool finish() override;

 private:
  // The hub's end of a wire.
  struct Port : store::Ring::Handler {
    Port(Hub& owner, Wire& its_wire) : hub(owner), wire(its_wire) {}
    void receive();
    void operator()(const message::Enqueue& message);
    void operator()(const message::Complete& message) { hub.complete(message.piece); }
    void operator()(message::Cancel message);
    void operator()(message::Flush /*message*/) { hub.flush(*this); }
    void operator()(message::Farewell /*message*/) { left = true; }
    void completed(int result) override { wire.down.put(message::Flushed{result}); }

    Hub& hub;
    Wire& wire;
    bool left = false;
  };

  const store::DeviceTraits device_;
  store::LossRecord& losses_;
  const Bell& bell_;
  Host host_;
  control::Dispatcher dispatcher_;
  Catalog catalog_{dispatcher_};
  std::deque<Port> ports_;
  std::optional<DeviceFlush> flush_;
  std::optional<Planning> planning_;
  std::optional<control::Duration> ended_period_;  // in this turn
};

}  // namespace fairdisk::engine
