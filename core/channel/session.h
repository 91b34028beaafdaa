#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "core/base/fd.h"
#include "core/channel/free_slots.h"
#include "core/channel/huge_pages.h"
#include "core/channel/request.h"
#include "core/channel/shared_memory.h"

namespace fairdisk::channel {

// A front end's end of a channel to one engine, for any number of threads. Each engine gets new memory,
// because a dead one's reads can still land in the old.
class Session {
 public:
  Session(Fd socket, const Fd& memory, std::uint32_t slots);

  int socket() const { return socket_.get(); }

  // Sends a request in a slot of its own choice, with the data `from` for a write or `into` for a read,
  // and waits. Returns 0 or an errno, or nothing if the session was abandoned first.
  std::optional<int> call(const Request& request, const std::byte* from, std::byte* into);

  // Hangs up, and makes every call return, now and in future.
  void abandon();
  bool abandoned() const { return abandoned_.load(); }

 private:
  std::optional<int> exchange(std::uint32_t index, const Request& request);
  void submit(std::uint32_t index);

  Fd socket_;
  SharedMemory memory_;
  HugePages huge_pages_{memory_};
  std::atomic<bool> abandoned_ = false;
  alignas(kCacheLine) FreeSlots free_;
  std::atomic<std::uint32_t> position_ = 0;  // in the ring
  std::atomic<std::uint32_t> calls_ = 0;     // that wait for the engine
};

}  // namespace fairdisk::channel
