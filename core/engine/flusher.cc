#include "core/engine/flusher.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "core/base/error.h"

namespace fairdisk::engine {

Flusher::Flusher(store::Ring& ring, const store::DeviceTraits& device, Disks& disks, std::size_t waiters)
    : ring_(ring),
      fd_(::open(fmt::format("/proc/self/fd/{}", device.fd).c_str(), O_RDONLY | O_CLOEXEC)),
      disks_(disks) {
  if (!fd_) throw SystemError(fmt::format("cannot open {} again through /proc", device.path.string()));
  current_.reserve(waiters);
  next_.reserve(waiters);
}

void Flusher::note_failure() {
  for (auto& [uuid, disk] : disks_) {
    if (disk.written_in >= settled_below_ || !disk.writes.empty()) ++disk.flush_failures;
  }
}

void Flusher::submit() {
  if (next_.empty() || !current_.empty()) return;
  current_.swap(next_);
  ++round_;
  ring_.fdatasync(*this, fd_.get());
}

void Flusher::completed(int result) {
  if (result < 0) note_failure();
  settled_below_ = round_;
  for (store::Ring::Handler* waiter : current_) waiter->completed(result);
  current_.clear();
}

}  // namespace fairdisk::engine
