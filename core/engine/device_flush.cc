#include "core/engine/device_flush.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "core/base/error.h"

namespace fairdisk::engine {

DeviceFlush::DeviceFlush(store::Ring& ring, const store::DeviceTraits& device, store::LossRecord& losses)
    : ring_(ring),
      fd_(::open(fmt::format("/proc/self/fd/{}", device.fd).c_str(), O_RDONLY | O_CLOEXEC)),
      losses_(losses) {
  if (!fd_) throw SystemError(fmt::format("cannot open {} again through /proc", device.path.string()));
}

void DeviceFlush::submit() {
  if (next_.empty() || !current_.empty()) return;
  current_.swap(next_);
  send();
}

void DeviceFlush::send() {
  losses_.engine_flushes.begin();
  ring_.fdatasync(*this, fd_.get());
}

// This thread cannot wait for a flush of the pool's, which is rare, so it flushes again until that has ended.
void DeviceFlush::completed(int result) {
  if (result < 0) losses_.note_failed_flush();
  losses_.engine_flushes.end();
  if (!succeeded_at_) succeeded_at_ = losses_.pool_flushes.now();
  if (result >= 0 && !losses_.pool_flushes.has_passed(*succeeded_at_)) return send();
  succeeded_at_.reset();
  if (result < 0) return tell(result);
  held_since_ = losses_.fua_writes.now();
  release();
}

void DeviceFlush::release() {
  if (!held_since_ || !losses_.fua_writes.has_passed(*held_since_)) return;
  held_since_.reset();
  tell(0);
}

void DeviceFlush::tell(int result) {
  for (store::Ring::Handler* waiter : current_) waiter->completed(result);
  current_.clear();
}

}  // namespace fairdisk::engine
