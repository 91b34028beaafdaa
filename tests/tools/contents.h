#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <deque>
#include <random>
#include <ranges>
#include <vector>

#include "core/base/mapping.h"
#include "tests/tools/timing.h"

namespace fairdisk::modeldisk {

// A disk's bytes. A volatile cache keeps no more than a device must: a write is safe once a flush has ended
// that began after the write had, or once it has ended itself if it is synchronous.
class Contents {
 public:
  explicit Contents(std::uint64_t size) : memory_(Mapping::anonymous(size)) {}

  std::uint64_t size() const { return memory_.size(); }
  char* at(std::uint64_t offset) const { return reinterpret_cast<char*>(memory_.data()) + offset; }
  void set_volatile(bool is_volatile) { volatile_ = is_volatile; }

  void write(std::uint64_t offset, const char* data, std::uint64_t length, Instant end, bool synchronous) {
    forget_safe_writes();
    if (volatile_) {
      cached_.push_back({offset, {at(offset), at(offset + length)}, end, synchronous ? end : Instant::max()});
    }
    std::memcpy(at(offset), data, length);
  }

  // Leaves pages of zeros alone, so that a large blank disk takes no memory.
  void zero(std::uint64_t offset, std::uint64_t length, Instant end) {
    static constexpr std::array<char, kPageSize> kZeros{};
    for (const std::uint64_t limit = offset + length; offset < limit;) {
      const std::uint64_t step = std::min(kPageSize - offset % kPageSize, limit - offset);
      if (std::memcmp(at(offset), kZeros.data(), step) != 0) write(offset, kZeros.data(), step, end, false);
      offset += step;
    }
  }

  void flush(Instant end) {
    const Instant now = std::chrono::steady_clock::now();
    for (Write& write : cached_) {
      if (write.end <= now) write.safe = std::min(write.safe, end);
    }
  }

  // Each write that is not safe stays, goes, or stays in some of its sectors. Seed 0 loses them all.
  void lose_cache(unsigned seed) {
    const Instant now = std::chrono::steady_clock::now();
    std::mt19937 random(seed);
    for (Write& write : std::views::reverse(cached_)) {
      std::swap_ranges(write.other.begin(), write.other.end(), at(write.offset));
    }
    for (const Write& write : cached_) {
      const std::uint64_t kept_halves = write.safe <= now ? 2 : seed == 0 ? 0 : random() % 3;
      for (std::size_t done = 0; done < write.other.size(); done += kSectorSize) {
        if (random() % 2 >= kept_halves) continue;
        std::memcpy(at(write.offset + done), &write.other[done],
                    std::min(kSectorSize, write.other.size() - done));
      }
    }
    cached_.clear();
  }

 private:
  static constexpr std::uint64_t kPageSize = 4096;
  static constexpr std::size_t kSectorSize = 512;

  struct Write {
    std::uint64_t offset;
    std::vector<char> other;  // what was there before, or its own data while it is undone
    Instant end;
    Instant safe;
  };

  void forget_safe_writes() {
    while (!cached_.empty() && cached_.front().safe <= std::chrono::steady_clock::now()) cached_.pop_front();
  }

  Mapping memory_;
  bool volatile_ = false;
  std::deque<Write> cached_;  // in order of arrival
};

}  // namespace fairdisk::modeldisk
