#include "core/engine/mailbox.h"

#include "core/base/error.h"

namespace fairdisk::engine {

void Mailbox::call(std::function<void()> work, Patience patience) {
  constexpr const char* kStuck = "the device hangs, and has blocked the engine";
  std::unique_lock lock(mutex_);
  if (closed_) throw Error("the engine has stopped");
  if (patience && stuck_) throw Unresponsive(kStuck);
  const std::uint64_t number = next_call_++;
  std::future<void> done = calls_.emplace(number, std::move(work)).first->second.get_future();
  news_ = true;
  lock.unlock();
  bell_.ring();

  if (patience && done.wait_for(*patience) == std::future_status::timeout) {
    const std::lock_guard again(mutex_);
    if (calls_.erase(number) > 0) {
      stuck_ = true;
      throw Unresponsive(kStuck);
    }
  }
  done.get();
}

void Mailbox::close() {
  {
    const std::lock_guard lock(mutex_);
    closed_ = true;
    news_ = true;
  }
  bell_.ring();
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
