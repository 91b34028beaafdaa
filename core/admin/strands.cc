#include "core/admin/strands.h"

#include <algorithm>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/strand.hpp>
#include <list>
#include <map>
#include <mutex>

#include "core/base/error.h"
#include "core/base/log.h"

namespace fairdisk::admin {

void await_task(std::future<void> task, const std::atomic<bool>& ended) {
  constexpr const char* kStopping = "the daemon is stopping; try again once it has been started";
  constexpr std::chrono::milliseconds kPollInterval{20};  // little of the 5 s that the daemon has to exit
  while (task.wait_for(kPollInterval) != std::future_status::ready) {
    if (ended) throw Error(kStopping);
  }
  try {
    task.get();
  } catch (const std::future_error&) {
    throw Error(kStopping);  // it was dropped
  }
}

struct Strands::State {
  using Strand = boost::asio::strand<boost::asio::io_context::executor_type>;

  boost::asio::io_context context;
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> work{context.get_executor()};
  std::atomic<bool> stopped = false;
  std::atomic<bool> given_up = false;  // on the tasks that still run
  std::mutex mutex;
  std::map<std::string, std::weak_ptr<Strand>> strands;  // their tasks own them
  std::list<std::future<void>> threads;
};

Strands::Strands() : state_(std::make_unique<State>()) {}

Strands::~Strands() {
  stop({});
  state_->threads.clear();  // while their tasks can still post
}

// A pool of fixed size could fill with tasks that wait for one slow disk each. So every task brings a thread,
// which runs whatever is ready, and then ends.
void Strands::post(const std::string& key, std::function<void()> task) {
  State& state = *state_;
  const std::scoped_lock lock(state.mutex);
  if (state.stopped) return;
  std::erase_if(state.strands, [](const auto& entry) { return entry.second.expired(); });
  state.threads.remove_if([](const std::future<void>& thread) {
    return thread.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
  });

  std::shared_ptr<State::Strand> strand = state.strands[key].lock();
  if (!strand) state.strands[key] = strand = std::make_shared<State::Strand>(state.context.get_executor());
  boost::asio::post(*strand, [&state, strand, key, task = std::move(task)] {
    try {
      if (!state.stopped) task();
    } catch (const std::exception& error) {
      log::error("{}: {}", key, error.what());
    }
  });
  state.threads.push_back(std::async(std::launch::async, [&state] { state.context.poll(); }));
}

void Strands::call(const std::string& key, std::function<void()> task) {
  auto packaged = std::make_shared<std::packaged_task<void()>>(std::move(task));
  std::future<void> done = packaged->get_future();
  post(key, [packaged = std::move(packaged)] { (*packaged)(); });
  await_task(std::move(done), state_->given_up);
}

bool Strands::stop(std::chrono::milliseconds timeout) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  {
    const std::scoped_lock lock(state_->mutex);
    state_->stopped = true;
  }
  state_->given_up = !std::ranges::all_of(state_->threads, [deadline](const std::future<void>& thread) {
    return thread.wait_until(deadline) == std::future_status::ready;
  });
  return !state_->given_up;
}

}  // namespace fairdisk::admin
