#include "backup/pipeline.h"

#include <boost/asio/packaged_task.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/thread_pool.hpp>

namespace fairdisk::backup {

Pipeline::Pipeline() : threads_(std::make_unique<boost::asio::thread_pool>(kDepth)) {}

Pipeline::~Pipeline() = default;

std::span<std::byte> Pipeline::next_buffer() {
  if (steps_.size() == kDepth) end_oldest();
  return buffers_.bytes().subspan(submitted_ % kDepth * kLargestChunk, kLargestChunk);
}

void Pipeline::submit(std::function<void()> work, std::function<void()> then) {
  if (steps_.size() == kDepth) end_oldest();
  ++submitted_;
  steps_.push_back(
      {boost::asio::post(*threads_, std::packaged_task<void()>(std::move(work))), std::move(then)});
}

void Pipeline::drain() {
  while (!steps_.empty()) end_oldest();
}

void Pipeline::end_oldest() {
  Step step = std::move(steps_.front());
  steps_.pop_front();
  step.work.get();
  step.then();
}

}  // namespace fairdisk::backup
