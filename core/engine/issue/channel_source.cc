#include "core/engine/issue/channel_source.h"

#include <poll.h>

#include "core/store/device.h"

namespace fairdisk::engine {

static_assert(channel::kBufferAlignment % store::kMaxSectorSize == 0);

void ChannelSource::open(Listener& listener) {
  listener_ = &listener;
  watch();
  listener.commands_wait();
}

std::optional<Arrival> ChannelSource::take() {
  const std::optional<channel::Request> request = endpoint_->take();
  if (!request) {
    if (endpoint_->broken() && listener_ != nullptr) listener_->hung_up();
    return std::nullopt;
  }
  return Arrival{
      .slot = request->slot,
      .command = {request->op, request->fua, request->offset, request->length, request->no_hole,
                  request->status},
      .data = endpoint_->buffer(request->slot).data() + request->offset % channel::kBufferAlignment};
}

void ChannelSource::close() {
  listener_ = nullptr;
  if (polling_) ring_.cancel(*this);
}

void ChannelSource::watch() {
  polling_ = true;
  ring_.poll(*this, endpoint_->socket(), POLLIN);
}

void ChannelSource::completed(int result) {
  polling_ = false;
  if (listener_ == nullptr) return;
  if (result < 0 || (result & POLLHUP) != 0 || !endpoint_->drain()) return listener_->hung_up();
  watch();
  listener_->commands_wait();
}

}  // namespace fairdisk::engine
