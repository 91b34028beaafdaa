#pragma once

#include <deque>
#include <functional>
#include <future>
#include <memory>

#include "backup/blocks.h"
#include "core/base/mapping.h"

namespace boost::asio {
class thread_pool;
}

namespace fairdisk::backup {

// Keeps several requests at the engine, each on a thread and with a buffer of its own.
class Pipeline {
 public:
  static constexpr std::size_t kDepth = 4;

  Pipeline();
  ~Pipeline();  // waits for the work under way

  // For the next step. This and drain() end earlier steps in order, and pass on what those throw.
  std::span<std::byte> next_buffer();

  // `work` runs on another thread, and `then` afterwards on this one.
  void submit(std::function<void()> work, std::function<void()> then);
  void drain();

 private:
  struct Step {
    std::future<void> work;
    std::function<void()> then;
  };

  void end_oldest();

  Mapping buffers_ = Mapping::anonymous(kDepth * kLargestChunk);
  std::size_t submitted_ = 0;
  std::deque<Step> steps_;
  std::unique_ptr<boost::asio::thread_pool> threads_;
};

}  // namespace fairdisk::backup
