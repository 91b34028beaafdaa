#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/channel/shared_memory.h"

namespace fairdisk::channel {

// Moves the buffers that carry a channel's largest transfers onto huge pages. In small pages, 1 MiB is 256
// pages to pin and as many segments, which is more than many devices take in one request.
//
// Only buffers that have been filled are moved, so this takes no memory that the channel did not have.
// Thread-safe. It does nothing before Linux 6.1, or while no huge page is to be had.
class HugePages {
 public:
  explicit HugePages(const SharedMemory& memory);

  // After a transfer, while the caller still has the slot. May wait for the kernel to find a huge page.
  void note_transfer(std::uint32_t slot, std::uint64_t length);

 private:
  struct Page {
    std::atomic<std::uint32_t> unfilled_buffers = 0;
    std::atomic<std::uint32_t> uses = 0;  // since all were filled
    std::atomic<bool> settled = false;    // it is huge, or never will be
  };

  std::size_t first_page(std::uint32_t slot) const;
  std::size_t end_page(std::uint32_t slot) const;
  void use(std::size_t index);

  const SharedMemory& memory_;
  std::vector<std::atomic<bool>> filled_;  // by slot
  std::vector<Page> pages_;
};

}  // namespace fairdisk::channel
