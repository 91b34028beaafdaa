#include "core/channel/shared_memory.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "core/base/error.h"

namespace fairdisk::channel {
namespace {

// std::atomic's own wait and notify do not work between processes.
void futex(std::atomic<std::uint32_t>& word, int operation, std::uint32_t value) {
  ::syscall(SYS_futex, &word, operation, value, nullptr, nullptr, 0);
}

}  // namespace

void Slot::fill(const Request& request) {
  op.store(static_cast<std::uint32_t>(request.op), std::memory_order_relaxed);
  flags.store((request.fua ? kFua : 0U) | (request.no_hole ? kNoHole : 0U) | (request.status ? kStatus : 0U),
              std::memory_order_relaxed);
  offset.store(request.offset, std::memory_order_relaxed);
  length.store(request.length, std::memory_order_relaxed);
}

Slot::State Slot::await() {
  std::uint32_t seen = kSent;
  if (state.compare_exchange_strong(seen, kSleeping)) {
    while ((seen = state.load()) == kSleeping) futex(state, FUTEX_WAIT, kSleeping);
  }
  return seen == kAnswered ? kAnswered : kAbandoned;
}

void Slot::finish() {
  if (state.exchange(kAnswered) == kSleeping) futex(state, FUTEX_WAKE, 1);
}

void Slot::abandon() {
  std::uint32_t seen = state.load();
  while (seen != kAnswered && !state.compare_exchange_weak(seen, kAbandoned)) continue;
  if (seen == kSleeping) futex(state, FUTEX_WAKE, 1);
}

Fd SharedMemory::create(std::uint32_t slots) {
  Fd memory(::memfd_create("fairdisk-channel", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (!memory || ::ftruncate(memory.get(), static_cast<off_t>(size_for(slots))) != 0 ||
      ::fcntl(memory.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) != 0) {
    throw SystemError("cannot make the shared memory for a channel");
  }
  return memory;
}

SharedMemory::SharedMemory(int fd, std::uint32_t slots)
    : mapping_(Mapping::shared(fd, size_for(slots))), slots_(slots) {
  ::madvise(mapping_.data(), mapping_.size(), MADV_DONTDUMP);  // tenants' data stays out of core files
}

}  // namespace fairdisk::channel
