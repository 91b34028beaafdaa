#include "nbd/direct/receive_buffer.h"

#include <algorithm>
#include <cassert>
#include <cstring>

namespace fairdisk::nbd::direct {

ReceiveBuffer::Iovecs ReceiveBuffer::iovecs() {
  assert(unread_.size() < sizeof(wire::Request));
  std::memmove(buffer_.get(), unread_.data(), unread_.size());
  unread_ = {buffer_.get(), unread_.size()};
  const std::size_t limit = after_large_payload_ ? sizeof(wire::Request) : kSize;
  return {{{unfilled_.data(), unfilled_.size()}, {buffer_.get() + unread_.size(), limit - unread_.size()}}};
}

void ReceiveBuffer::received(std::size_t size) {
  const std::size_t payload = std::min(size, unfilled_.size());
  unfilled_ = unfilled_.subspan(payload);
  unread_ = {unread_.data(), unread_.size() + size - payload};
}

std::optional<wire::Request> ReceiveBuffer::next_request() {
  wire::Request request;
  if (unread_.size() < sizeof request) return std::nullopt;
  std::memcpy(&request, unread_.data(), sizeof request);
  discard(sizeof request);
  return request;
}

void ReceiveBuffer::deliver(std::span<std::byte> payload) {
  const std::size_t here = std::min(payload.size(), unread_.size());
  std::memcpy(payload.data(), unread_.data(), here);
  discard(here);
  unfilled_ = payload.subspan(here);
  after_large_payload_ = payload.size() >= kLargePayload;
}

std::size_t ReceiveBuffer::discard(std::size_t size) {
  size = std::min(size, unread_.size());
  unread_ = unread_.subspan(size);
  after_large_payload_ = false;
  return size;
}

}  // namespace fairdisk::nbd::direct
