#include "core/engine/mailbox.h"

#include "core/base/error.h"

namespace fairdisk::engine {

void Mailbox::call(std::function<void()> work) {
  std::future<void> done;
  {
    const std::lock_guard lock(mutex_);
    if (closed_) throw Error("the engine has stopped");
    done = calls_.emplace_back(std::move(work)).get_future();
    news_ = true;
  }
  bell_.ring();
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
  news_ = false;
  lock.unlock();

  for (auto& call : calls) call();
  return open;
}

}  // namespace fairdisk::engine
