#pragma once

// What the two ends of a channel share: a header, two rings, the slots, and a buffer for each slot.
//
// A sender fills a free slot, draws the next position from a counter of its own process, and writes the
// position and the slot's number to that cell of the ring. The engine only reads the ring: a cell is new
// when it bears the position that the engine expects. The ring cannot overflow, as it has a cell for
// every slot. The engine lists its answers in the second ring, in the same way, for front ends that do
// not sleep on a slot. A change to anything here needs a new kVersion in hello.cc.

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "core/base/fd.h"
#include "core/base/mapping.h"
#include "core/channel/request.h"

namespace fairdisk::channel {

inline constexpr std::size_t kCacheLine = 64;

struct alignas(kCacheLine) Header {
  // Set by the engine before it sleeps. The sender that clears it rings the doorbell.
  std::atomic<std::uint32_t> armed;
  // The same the other way: set by a front end that wants a doorbell for the next answers.
  std::atomic<std::uint32_t> listening;
};

// The fields are atomic because the other process may change them at any time: each is read once.
struct alignas(kCacheLine) Slot {
  enum State : std::uint32_t {
    kSent,
    kSleeping,  // sent, and the sender must be woken
    kAnswered,
    kAbandoned,  // by the front end, whose engine has gone
  };
  enum Flag : std::uint32_t { kFua = 1, kNoHole = 2, kStatus = 4 };

  void fill(const Request& request);

  // Sleeps until the state is final, and returns that.
  State await();
  // Each sets a final state, and wakes the sender if it sleeps.
  void finish();
  void abandon();  // an answer that has come already stands

  std::atomic<std::uint32_t> state;  // a futex
  std::atomic<std::int32_t> error;
  std::atomic<std::uint32_t> op;
  std::atomic<std::uint32_t> flags;
  std::atomic<std::uint64_t> offset;
  std::atomic<std::uint64_t> length;
};

struct Cell {
  std::uint32_t sequence;  // the position plus one, so that fresh memory holds no request
  std::uint32_t slot;
};

class SharedMemory {
 public:
  // A memfd of the right size, sealed so that neither end can shrink it under the other.
  static Fd create(std::uint32_t slots);

  SharedMemory() = default;
  SharedMemory(int fd, std::uint32_t slots);

  std::uint32_t slots() const { return slots_; }
  Header& header() const { return layout().header; }
  std::atomic<Cell>& cell(std::uint32_t position) const { return layout().ring[position % kMaxSlots]; }
  std::atomic<Cell>& answer_cell(std::uint32_t position) const {
    return layout().answers[position % kMaxSlots];
  }
  Slot& slot(std::uint32_t index) const { return layout().slots[index]; }
  std::span<std::byte> buffer(std::uint32_t index) const {
    return mapping_.bytes().subspan(size_for(index), kBufferSize);
  }

 private:
  struct alignas(kBufferAlignment) Layout {
    Header header;
    std::atomic<Cell> ring[kMaxSlots];
    std::atomic<Cell> answers[kMaxSlots];
    Slot slots[kMaxSlots];
  };
  static_assert(std::atomic<Cell>::is_always_lock_free);

  static constexpr std::size_t size_for(std::uint32_t slots) { return sizeof(Layout) + slots * kBufferSize; }
  Layout& layout() const { return *reinterpret_cast<Layout*>(mapping_.data()); }

  Mapping mapping_;
  std::uint32_t slots_ = 0;
};

}  // namespace fairdisk::channel
