#pragma once

#include <atomic>
#include <chrono>
#include <future>
#include <memory>
#include <type_traits>
#include <utility>

#include "core/base/error.h"

namespace fairdisk::admin {

// Hands `work` to another thread through `post`, waits for it, and passes on what it returns or throws.
// Gives up once that thread has `ended`.
template <typename Post, typename Work>
std::invoke_result_t<Work> run_errand(Post post, const std::atomic<bool>& ended, Work work) {
  constexpr std::chrono::milliseconds kLookPause{20};  // little of the 5 s that the daemon has to exit
  const auto task = std::make_shared<std::packaged_task<std::invoke_result_t<Work>()>>(std::move(work));
  auto result = task->get_future();
  post([task] { (*task)(); });
  while (result.wait_for(kLookPause) != std::future_status::ready) {
    if (ended) throw Error("the daemon is stopping; try again once it has been started");
  }
  return result.get();
}

}  // namespace fairdisk::admin
