#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "core/base/fd.h"
#include "core/channel/hello.h"
#include "core/channel/request.h"
#include "core/channel/shared_memory.h"

namespace fairdisk::channel {

// The engine's end of a channel, for one thread at a time. After the constructor nothing here blocks,
// allocates or throws, whatever the front end does to the shared memory.
//
// Destroying it hands back what is unanswered: the front end joins again, this engine or the next, and
// repeats those requests. So keep it until none of its requests is at the device.
class Endpoint {
 public:
  // Makes the shared memory and answers an `open` or `join` hello. Requests may wait from then on.
  // `reference` is only kept, for its owner to count.
  Endpoint(Fd socket, Hello hello, const DiskInfo& disk, std::shared_ptr<const void> reference = {});

  std::uint32_t slots() const { return memory_.slots(); }
  std::uint32_t window() const { return window_; }

  // A copy of the next request. Its slot is below slots() and is not taken again before it is answered.
  // A flush has no range; any other has a length above 0, at most kMaxTransfer for a read or write, and
  // an end below 2^63. Checking that against the disk's size is left to the caller.
  std::optional<Request> take();

  // The front end sent something that is no request. take() gives no more; drop the channel.
  bool broken() const { return broken_; }

  // kBufferSize aligned bytes, with the data at `offset % kBufferAlignment`. The front end can read and
  // change all of it at any time.
  std::span<std::byte> buffer(std::uint32_t slot) const { return memory_.buffer(slot); }

  // Completes a taken request with 0 or an errno. Makes a system call only if its sender sleeps.
  void answer(std::uint32_t slot, int error);

  // Call before sleeping: the next request then makes socket() readable. False if a request waits
  // already, and so there must be no sleep. A front end with an event loop hears of answers only here,
  // so that a whole batch costs one doorbell.
  [[nodiscard]] bool arm();

  // Call after waking, to spare the front end a system call. Never needed for correctness.
  void disarm();

  // Readable on a doorbell, and when the front end has gone.
  int socket() const { return socket_.get(); }

  // Call when socket() is readable: reads the doorbells. False if the front end has gone, or has rung
  // on and on without a request.
  [[nodiscard]] bool drain();

  // Whether the front end or its client has gone, even if the front end has yet to notice. It costs a
  // system call: ask it of a disk's channels when a new one arrives.
  bool gone() const;
  int client_socket() const { return client_.get(); }  // -1 if the front end has shown none

 private:
  bool request_waits() const;

  Fd socket_;
  Fd client_;
  SharedMemory memory_;
  std::vector<bool> taken_;
  std::uint32_t window_;
  std::shared_ptr<const void> reference_;
  std::uint32_t rings_ = 0;     // since the last request
  std::uint32_t position_ = 0;  // in the ring
  std::uint32_t answers_ = 0;
  std::uint32_t announced_ = 0;  // of those
  bool broken_ = false;
};

}  // namespace fairdisk::channel
