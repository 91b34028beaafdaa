#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

namespace fairdisk::channel {

// A lock-free stack of slot numbers. The slot freed last is used first: its buffer is still in the
// cache, and buffers that a shallow queue never needs are never touched.
class FreeSlots {
 public:
  explicit FreeSlots(std::uint32_t count) : below_(count) {
    for (std::uint32_t slot = 0; slot < count; ++slot) below_[slot] = slot + 1;
  }

  // Waits while there is none.
  std::uint32_t pop() {
    for (Top top = top_.load();;) {
      if (top.slot == below_.size()) {
        top_.wait(top);
        top = top_.load();
      } else if (top_.compare_exchange_weak(top, {below_[top.slot].load(), top.changes + 1})) {
        return top.slot;
      }
    }
  }

  void push(std::uint32_t slot) {
    Top top = top_.load();
    do {
      below_[slot].store(top.slot, std::memory_order_relaxed);
    } while (!top_.compare_exchange_weak(top, {slot, top.changes + 1}));
    if (top.slot == below_.size()) top_.notify_all();
  }

 private:
  struct Top {
    std::uint32_t slot;     // the count of slots, if none is free
    std::uint32_t changes;  // tells a slot that stayed on top from one that left and came back
  };

  std::atomic<Top> top_{};
  std::vector<std::atomic<std::uint32_t>> below_;
};

}  // namespace fairdisk::channel
