#pragma once

#include <atomic>
#include <cstddef>
#include <span>
#include <vector>

#include "core/base/mapping.h"
#include "core/base/sizes.h"

namespace fairdisk {

// Bytes that the arenas of one disk may still take, beyond what each has of its own. For any thread.
using Allowance = std::atomic<std::size_t>;

// The buffers of one connection. It hands out the lowest block that fits, so the same few pages are used
// again and again, and the rest never become resident.
//
// All but its first pages are huge, where the system allows. A large request then reaches the device as a few
// segments, not hundreds.
class Arena {
 public:
  // What it has whatever other arenas hold, and the step by which it grows: a huge page.
  static constexpr std::size_t kOwn = 2 * kMiB;
  static constexpr std::size_t kCapacity = 64 * kMiB + kOwn;  // NBD's largest request, and more

  // Nothing is allocated later while there are no more than `blocks` at once.
  Arena(Allowance& allowance, std::size_t blocks);
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena() { allowance_ += reach_ - kOwn; }

  // `size` is in whole pages. Empty if there is no room for it now.
  std::span<std::byte> take(std::size_t size);
  void give_back(std::span<std::byte> block);

  // The most that it could hold now.
  std::size_t potential() const;

  // Returns to the system, and to the allowance, what has not been used since the last call.
  void shrink();
  bool can_shrink() const { return touched_ > kKept; }

 private:
  // Enough for a client that sends a small request now and then, which so needs no timer and no page fault.
  static constexpr std::size_t kKept = 64 * kKiB;

  struct Gap {
    std::size_t begin;
    std::size_t end;
  };

  bool reach(std::size_t end);

  Allowance& allowance_;
  Mapping mapping_;
  std::span<std::byte> memory_;  // a huge page begins at kKept, and at every kOwn from there
  std::vector<Gap> gaps_;  // in order, and never adjacent; the last one ends at kCapacity, and may be empty
  std::size_t reach_ = kOwn;  // paid for
  std::size_t touched_ = 0;   // may be resident
  std::size_t needed_ = 0;    // since the last shrink()
};

}  // namespace fairdisk
