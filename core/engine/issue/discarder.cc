#include "core/engine/issue/discarder.h"

#include <poll.h>

#include "core/store/device_file.h"

namespace fairdisk::engine {

Discarder::Discarder(store::Ring& ring, int fd, std::size_t most)
    : ring_(ring),
      worker_(
          "discarding",
          [this, fd] {
            for (Range& range : batch_) range.error = store::discard(fd, range.offset, range.length);
          },
          done_) {
  waiting_.reserve(most);
  batch_.reserve(most);
}

void Discarder::discard(store::Ring::Handler& handler, std::uint64_t offset, std::uint64_t length) {
  waiting_.push_back({&handler, offset, length});
  if (worker_.idle() && batch_.empty()) start();
}

void Discarder::start() {
  batch_.swap(waiting_);
  worker_.start();
  ring_.poll(*this, done_.fd(), POLLIN);
}

void Discarder::completed(int /*result*/) {
  done_.wait();
  worker_.collect();
  for (const Range& range : batch_) range.handler->completed(-range.error);
  batch_.clear();
  if (!waiting_.empty()) start();
}

}  // namespace fairdisk::engine
