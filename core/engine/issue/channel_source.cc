#include "core/engine/issue/channel_source.h"

#include <poll.h>

#include "core/store/device.h"

namespace fairdisk::engine {
namespace {

static_assert(channel::kBufferAlignment % store::kMaxSectorSize == 0);

control::Op translate(channel::Op op) {
  switch (op) {
    case channel::Op::read: return control::Op::read;
    case channel::Op::write: return control::Op::write;
    case channel::Op::trim: return control::Op::trim;
    case channel::Op::zero: return control::Op::zero;
    case channel::Op::flush: break;
  }
  return control::Op::flush;
}

}  // namespace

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
      .command = {translate(request->op), request->fua, request->offset, request->length, request->no_hole},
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
