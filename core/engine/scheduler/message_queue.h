#pragma once

#include <atomic>
#include <boost/lockfree/spsc_queue.hpp>
#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

namespace fairdisk::engine {

// What one thread writes often and another reads is kept this far apart.
inline constexpr std::size_t kCacheLine = 64;

// Carries messages from one thread to one other, in order and in batches. Neither ever waits for the other.
template <typename Message>
class MessageQueue {
 public:
  explicit MessageQueue(std::function<void()> wake_receiver) : wake_(std::move(wake_receiver)) {
    outbox_.reserve(kCapacity);
  }

  // For the sender. What does not fit stays in the outbox, for the next send().
  void put(Message message) { outbox_.push_back(std::move(message)); }
  bool all_sent() const { return outbox_.empty(); }
  void send() {
    if (outbox_.empty()) return;
    outbox_.erase(outbox_.begin(), queue_.push(outbox_.begin(), outbox_.end()));
    if (armed_.exchange(false)) wake_();
  }

  // For the receiver. After arm(), the next send() wakes it; false means that messages wait already.
  bool arm() {
    armed_.exchange(true);
    return queue_.read_available() == 0;
  }
  template <typename Handle>
  void receive(Handle handle) {
    armed_.exchange(false);
    queue_.consume_all(handle);
  }

 private:
  // Several turns' worth at the busiest.
  static constexpr std::size_t kCapacity = 2048;

  const std::function<void()> wake_;
  std::vector<Message> outbox_;

  // Only ever exchanged, so either the sender sees the receiver's arm(), or the receiver sees the messages.
  alignas(kCacheLine) std::atomic<bool> armed_ = false;
  alignas(kCacheLine) boost::lockfree::spsc_queue<Message> queue_{kCapacity};
};

}  // namespace fairdisk::engine
