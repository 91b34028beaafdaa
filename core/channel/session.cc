#include "core/channel/session.h"

#include <sched.h>
#include <sys/socket.h>

#include <cstring>

#include "core/channel/doorbell.h"

namespace fairdisk::channel {
namespace {

// With this many calls under way, the caller's fellow threads are waiting for a core. Letting them run
// first lets one doorbell serve several requests, and often spares the caller a sleep. A client with a
// shallow queue wants latency instead, and never yields.
constexpr std::uint32_t kCrowd = 8;
constexpr int kYieldsBeforeSleep = 2;

}  // namespace

Session::Session(Fd socket, const Fd& memory, std::uint32_t slots)
    : socket_(std::move(socket)), memory_(memory.get(), slots), free_(slots) {}

std::optional<int> Session::call(const Request& request, const std::byte* from, std::byte* into) {
  const std::uint32_t index = free_.pop();
  std::byte* data = memory_.buffer(index).data() + request.offset % kBufferAlignment;
  // The engine may still use the buffer of a slot that was abandoned.
  if (from && !abandoned()) std::memcpy(data, from, request.payload());
  const std::optional<int> error = exchange(index, request);
  if (into && error == 0) std::memcpy(into, data, request.payload());
  if ((from || into) && error == 0) huge_pages_.note_transfer(index, request.payload());
  free_.push(index);
  return error;
}

std::optional<int> Session::exchange(std::uint32_t index, const Request& request) {
  Slot& slot = memory_.slot(index);
  // In this order, either we see that the session is abandoned, or abandon() finishes the slot after us.
  slot.state.store(Slot::kSent);
  if (abandoned()) return std::nullopt;

  slot.fill(request);
  const bool crowded = calls_.fetch_add(1, std::memory_order_relaxed) >= kCrowd;
  submit(index);
  if (crowded) ::sched_yield();
  ring_if_armed(memory_.header().armed, socket_.get());
  for (int left = crowded ? kYieldsBeforeSleep : 0; left > 0 && slot.state.load() == Slot::kSent; --left) {
    ::sched_yield();
  }
  const Slot::State outcome = slot.await();
  calls_.fetch_sub(1, std::memory_order_relaxed);
  if (outcome != Slot::kAnswered) return std::nullopt;
  return slot.error.load(std::memory_order_relaxed);
}

void Session::submit(std::uint32_t index) {
  const std::uint32_t position = position_.fetch_add(1);
  memory_.cell(position).store({.sequence = position + 1, .slot = index});
}

void Session::abandon() {
  abandoned_.store(true);
  ::shutdown(socket_.get(), SHUT_RDWR);
  for (std::uint32_t index = 0; index < memory_.slots(); ++index) memory_.slot(index).abandon();
}

}  // namespace fairdisk::channel
