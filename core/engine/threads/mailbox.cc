#include "core/engine/threads/mailbox.h"

#include "core/base/error.h"

namespace fairdisk::engine {

void Mailbox::call(std::function<void()> work, Timeout timeout) {
  constexpr const char* kStuck = "the device hangs, and has blocked the engine";
  std::unique_lock lock(mutex_);
  if (closed_) throw Error("the engine has stopped");
  if (timeout && stuck_) throw Unresponsive(kStuck);
  const std::uint64_t number = next_call_++;
  std::future<void> done = calls_.emplace(number, std::move(work)).first->second.get_future();
  news_ = true;
  lock.unlock();
  doorbell_.ring();

  if (timeout && done.wait_for(*timeout) == std::future_status::timeout) {
    const std::lock_guard again(mutex_);
    if (calls_.erase(number) > 0) {
      stuck_ = true;
      throw Unresponsive(kStuck);
    }
  }
  done.get();
}

void Mailbox::close() {
  const std::lock_guard lock(mutex_);
  news_ = closed_ = true;
  doorbell_.ring();
}

bool Mailbox::serve_news() {
  std::unique_lock lock(mutex_);
  auto calls = std::exchange(calls_, {});
  const bool open = !closed_;
  news_ = stuck_ = false;
  lock.unlock();

  for (auto& [number, call] : calls) call();
  return open;
}

}  // namespace fairdisk::engine
