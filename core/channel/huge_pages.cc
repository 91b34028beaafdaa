#include "core/channel/huge_pages.h"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <cerrno>

#include "core/base/huge_page.h"

namespace fairdisk::channel {
namespace {

constexpr int kCollapse = 25;  // MADV_COLLAPSE, which glibc 2.36 does not name

std::byte* start_of(const SharedMemory& memory) { return reinterpret_cast<std::byte*>(&memory.header()); }

std::size_t offset_of(const SharedMemory& memory, std::uint32_t slot) {
  return static_cast<std::size_t>(memory.buffer(slot).data() - start_of(memory));
}

}  // namespace

HugePages::HugePages(const SharedMemory& memory)
    : memory_(memory),
      filled_(memory.slots()),
      pages_((offset_of(memory, memory.slots() - 1) + kBufferSize) / kHugePageSize) {
  for (std::uint32_t slot = 0; slot < memory.slots(); ++slot) {
    for (std::size_t index = first_page(slot); index < end_page(slot); ++index)
      ++pages_[index].unfilled_buffers;
  }
}

void HugePages::note_transfer(std::uint32_t slot, std::uint64_t length) {
  if (length <= kMaxTransfer - kBufferAlignment) return;
  const bool newly_filled = !filled_[slot].exchange(true);
  for (std::size_t index = first_page(slot); index < end_page(slot); ++index) {
    if (newly_filled) --pages_[index].unfilled_buffers;
    if (pages_[index].unfilled_buffers == 0) use(index);
  }
}

std::size_t HugePages::first_page(std::uint32_t slot) const {
  return offset_of(memory_, slot) / kHugePageSize;
}

std::size_t HugePages::end_page(std::uint32_t slot) const {
  return std::min((offset_of(memory_, slot) + kBufferSize - 1) / kHugePageSize + 1, pages_.size());
}

// The kernel declines while a neighbouring buffer is at the device. On a slow device that may be always, so
// the tries thin out.
void HugePages::use(std::size_t index) {
  Page& page = pages_[index];
  if (page.settled || !std::has_single_bit(++page.uses)) return;
  if (::madvise(start_of(memory_) + index * kHugePageSize, kHugePageSize, kCollapse) == 0 ||
      errno != EAGAIN) {
    page.settled = true;
  }
}

}  // namespace fairdisk::channel
