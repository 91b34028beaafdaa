#include "core/channel/succession.h"

#include <cerrno>

namespace fairdisk::channel {

Succession::Writer Succession::join() {
  const std::scoped_lock lock(mutex_);
  Writer writer;
  writer.seen_ = era_;
  return writer;
}

int Succession::run(Writer& writer, const std::function<bool()>& still_there,
                    const std::function<int()>& write) {
  std::unique_lock lock(mutex_);
  if (writer.seen_ != era_ && !still_there()) return ESHUTDOWN;
  if (writer.first_ == 0) writer.first_ = ++era_;
  writer.seen_ = era_;
  const auto count = under_way_.try_emplace(era_).first;
  ++count->second;
  era_ended_.wait(lock, [&] { return under_way_.begin()->first >= writer.first_; });

  lock.unlock();
  const int error = write();
  lock.lock();

  if (--count->second == 0) {
    under_way_.erase(count);
    era_ended_.notify_all();
  }
  return error;
}

}  // namespace fairdisk::channel
