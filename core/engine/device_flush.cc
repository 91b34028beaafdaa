#include "core/engine/device_flush.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <utility>

#include "core/base/error.h"

namespace fairdisk::engine {

DeviceFlush::DeviceFlush(store::Ring& ring, const store::DeviceTraits& device, std::function<void()> failed)
    : ring_(ring),
      fd_(::open(fmt::format("/proc/self/fd/{}", device.fd).c_str(), O_RDONLY | O_CLOEXEC)),
      failed_(std::move(failed)) {
  if (!fd_) throw SystemError(fmt::format("cannot open {} again through /proc", device.path.string()));
}

void DeviceFlush::submit() {
  if (next_.empty() || !current_.empty()) return;
  current_.swap(next_);
  ring_.fdatasync(*this, fd_.get());
}

void DeviceFlush::completed(int result) {
  if (result < 0) failed_();
  for (store::Ring::Handler* waiter : current_) waiter->completed(result);
  current_.clear();
}

}  // namespace fairdisk::engine
