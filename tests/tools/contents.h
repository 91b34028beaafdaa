#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <map>
#include <random>

#include "core/base/mapping.h"

namespace fairdisk::modeldisk {

// A disk's bytes. With a volatile cache, a page is safe only after a flush or a synchronous write.
class Contents {
 public:
  explicit Contents(std::uint64_t size) : memory_(Mapping::anonymous(size)) {}

  std::uint64_t size() const { return memory_.size(); }
  char* at(std::uint64_t offset) const { return reinterpret_cast<char*>(memory_.data()) + offset; }
  void set_volatile(bool is_volatile) { volatile_ = is_volatile; }

  void write(std::uint64_t offset, const char* data, std::uint64_t length, bool synchronous) {
    for (std::uint64_t page = offset / kPageSize; page * kPageSize < offset + length; ++page) {
      if (synchronous) {
        safe_.erase(page);
      } else if (volatile_ && !safe_.contains(page)) {
        std::memcpy(safe_[page].data(), at(page * kPageSize), kPageSize);
      }
    }
    std::memcpy(at(offset), data, length);
  }

  // Leaves pages of zeros alone, so that a large blank disk takes no memory.
  void zero(std::uint64_t offset, std::uint64_t length) {
    static constexpr Page kZeros{};
    for (const std::uint64_t end = offset + length; offset < end;) {
      const std::uint64_t step = std::min(kPageSize - offset % kPageSize, end - offset);
      if (std::memcmp(at(offset), kZeros.data(), step) != 0) write(offset, kZeros.data(), step, false);
      offset += step;
    }
  }

  void flush() { safe_.clear(); }

  // Loses a random half of the unflushed pages, or all of them if `seed` is 0.
  void cut_power(unsigned seed) {
    std::mt19937 random(seed);
    for (const auto& [page, safe] : safe_) {
      if (seed == 0 || random() % 2 == 0) std::memcpy(at(page * kPageSize), safe.data(), kPageSize);
    }
    safe_.clear();
  }

 private:
  static constexpr std::uint64_t kPageSize = 4096;
  using Page = std::array<char, kPageSize>;

  Mapping memory_;
  bool volatile_ = false;
  std::map<std::uint64_t, Page> safe_;  // what the unflushed pages held before
};

}  // namespace fairdisk::modeldisk
