#include "core/channel/write_barrier.h"

#include <cerrno>

namespace fairdisk::channel {

WriteBarrier::Writer WriteBarrier::join() {
  const std::scoped_lock lock(mutex_);
  Writer writer;
  writer.seen_ = epoch_;
  return writer;
}

int WriteBarrier::run(Writer& writer, const std::function<bool()>& still_there,
                      const std::function<int()>& write) {
  std::unique_lock lock(mutex_);
  if (writer.seen_ != epoch_ && !still_there()) return ESHUTDOWN;
  if (writer.first_ == 0) writer.first_ = ++epoch_;
  writer.seen_ = epoch_;
  const auto count = under_way_.try_emplace(epoch_).first;
  ++count->second;
  epoch_ended_.wait(lock, [&] { return under_way_.begin()->first >= writer.first_; });

  lock.unlock();
  const int error = write();
  lock.lock();

  if (--count->second == 0) {
    under_way_.erase(count);
    epoch_ended_.notify_all();
  }
  return error;
}

}  // namespace fairdisk::channel
