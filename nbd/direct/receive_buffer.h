#pragma once

#include <sys/uio.h>

#include <array>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>

#include "core/base/sizes.h"
#include "nbd/direct/wire.h"

namespace fairdisk::nbd::direct {

// What has come from the client and is not yet parsed. One receive brings many small requests, while a
// large payload goes straight to its place.
class ReceiveBuffer {
 public:
  using Iovecs = std::array<iovec, 2>;

  // Where the next bytes go, in order. Ask only when what is here is not enough to go on.
  Iovecs iovecs();
  void received(std::size_t size);

  std::optional<wire::Request> next_request();
  std::span<const std::byte> unread() const { return unread_; }

  // The next bytes are to fill `payload`.
  void deliver(std::span<std::byte> payload);
  bool delivered() const { return unfilled_.empty(); }

  // Drops up to `size` bytes, and returns how many.
  std::size_t discard(std::size_t size);

 private:
  static constexpr std::size_t kSize = 64 * kKiB;

  // To copy this much takes about as long as one more receive.
  static constexpr std::size_t kLargePayload = 16 * kKiB;

  std::unique_ptr<std::byte[]> buffer_ = std::make_unique_for_overwrite<std::byte[]>(kSize);
  std::span<std::byte> unread_{buffer_.get(), 0};
  std::span<std::byte> unfilled_;
  bool after_large_payload_ = false;  // so another is likely
};

}  // namespace fairdisk::nbd::direct
