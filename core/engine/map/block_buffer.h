#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <span>

#include "core/store/map/blocks.h"

namespace fairdisk::engine {

// Memory for direct IO. Unlike a Mapping it comes from the heap, so that it usually costs no system call.
class BlockBuffer {
 public:
  explicit BlockBuffer(std::size_t blocks)
      : size_(blocks * store::kBlock),
        memory_(blocks == 0 ? nullptr : static_cast<std::byte*>(::operator new(size_, kAlignment))) {}

  std::span<std::byte> bytes() const { return {memory_.get(), size_}; }
  std::span<std::byte> blocks(store::BlockRun run) const {
    return bytes().subspan(run.first * store::kBlock, run.count * store::kBlock);
  }

 private:
  static constexpr std::align_val_t kAlignment{store::kBlock};
  struct Free {
    void operator()(std::byte* memory) const { ::operator delete(memory, kAlignment); }
  };

  std::size_t size_;
  std::unique_ptr<std::byte, Free> memory_;
};

}  // namespace fairdisk::engine
