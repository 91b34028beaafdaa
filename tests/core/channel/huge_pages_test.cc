#include "core/channel/huge_pages.h"

#include <doctest/doctest.h>
#include <sys/stat.h>

#include <algorithm>

#include "core/base/huge_page.h"

namespace fairdisk::channel {

// Whether the kernel finds a huge page is not ours to say, so this checks only what holds either way.
TEST_CASE("moving buffers onto huge pages keeps their data, and takes no memory for unused ones") {
  constexpr std::uint32_t kSlots = 8;
  const Fd file = SharedMemory::create(kSlots);
  const SharedMemory memory(file.get(), kSlots);
  CHECK(reinterpret_cast<std::uintptr_t>(&memory.header()) % kHugePageSize == 0);

  HugePages pages(memory);
  const auto transfer = [&](std::uint32_t slot, std::uint64_t length) {
    std::ranges::fill(memory.buffer(slot).first(length), static_cast<std::byte>(slot + 1));
    pages.note_transfer(slot, length);
  };
  const auto allocated = [&] {
    struct stat status{};
    REQUIRE(::fstat(file.get(), &status) == 0);
    return static_cast<std::uint64_t>(status.st_blocks) * 512;
  };
  for (std::uint32_t slot = 0; slot < kSlots; ++slot) transfer(slot, 4 * kKiB);
  const std::uint64_t before = allocated();  // already much, where all shared memory is huge
  for (int round = 0; round < 4; ++round) {
    for (const std::uint32_t slot : {0, 1, 4}) transfer(slot, kMaxTransfer);
  }
  CHECK(allocated() - before < 3 * kMaxTransfer + 128 * kKiB);
  CHECK(std::ranges::count(memory.buffer(1), std::byte{2}) == kMaxTransfer);
}

}  // namespace fairdisk::channel
