#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <span>
#include <vector>

#include "tests/core/engine/simulation/timeline.h"

namespace fairdisk::engine::simulation {

// A device's contents, behind a volatile write cache. At first it is full of an earlier owner's data.
// Sectors only refer to their bytes, so a run pays for what tenants write and not for the device's size.
class Medium {
 public:
  static constexpr std::uint64_t kSector = 512;  // written whole or not at all
  static constexpr std::byte kOldData{0xDD};

  Medium(Timeline& timeline, std::uint64_t size);

  std::uint64_t size() const { return visible_.size() * kSector; }
  void read(std::uint64_t offset, std::span<std::byte> into) const;

  // Null `from` writes zeros. No flush covers the write unless it begins after `completes`.
  void write(std::uint64_t offset, std::uint64_t length, const std::byte* from, Instant completes, bool fua);
  void flush(Instant began);
  void complete_all();  // now, as the pool's lock waits for that

  void lose_some_writes();  // as a failed flush does
  void cut_power();

 private:
  using Block = std::array<std::byte, kSector>;
  struct Sector {
    std::uint32_t block = 0;
    std::uint32_t write = 0;  // counts them, so that the cache can be written back in any order
  };
  struct CachedWrite {
    std::uint64_t first = 0;
    std::vector<Sector> sectors;
    Instant completes;
  };

  std::uint32_t keep(const std::byte* bytes);
  static void apply(const CachedWrite& write, std::vector<Sector>& to);

  Timeline& timeline_;
  std::deque<Block> blocks_;
  std::vector<Sector> visible_;
  std::vector<Sector> durable_;
  std::vector<CachedWrite> cache_;
  std::uint32_t writes_ = 0;
};

}  // namespace fairdisk::engine::simulation
