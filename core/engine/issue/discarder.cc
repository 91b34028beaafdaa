#include "core/engine/issue/discarder.h"

namespace fairdisk::engine {

Discarder::Discarder(Runtime& runtime, int fd, std::size_t most)
    : worker_(runtime.make_worker("discarding", [this, &runtime, fd] {
        for (Range& range : batch_) range.error = runtime.discard(fd, range.offset, range.length);
      })) {
  waiting_.reserve(most);
  batch_.reserve(most);
}

void Discarder::discard(CompletionHandler& handler, std::uint64_t offset, std::uint64_t length) {
  waiting_.push_back({&handler, offset, length});
  start_if_idle();
}

void Discarder::start_if_idle() {
  if (waiting_.empty() || !batch_.empty()) return;
  batch_.swap(waiting_);
  worker_->start();
}

void Discarder::collect() {
  if (!worker_->collect()) return;
  for (const Range& range : batch_) range.handler->completed(-range.error);
  batch_.clear();
  start_if_idle();
}

}  // namespace fairdisk::engine
