#include "tests/core/engine/simulation/medium.h"

#include <algorithm>
#include <cstring>

namespace fairdisk::engine::simulation {
namespace {

constexpr std::uint32_t kZeroBlock = 0;
constexpr std::uint32_t kOldBlock = 1;

}  // namespace

Medium::Medium(Timeline& timeline, std::uint64_t size)
    : timeline_(timeline), blocks_(2), visible_(size / kSector, {kOldBlock}), durable_(visible_) {
  blocks_[kOldBlock].fill(kOldData);
}

void Medium::read(std::uint64_t offset, std::span<std::byte> into) const {
  for (std::uint64_t at = 0; at < into.size(); at += kSector) {
    std::memcpy(&into[at], blocks_[visible_.at((offset + at) / kSector).block].data(), kSector);
  }
}

std::uint32_t Medium::keep(const std::byte* bytes) {
  if (std::memcmp(bytes, blocks_[kZeroBlock].data(), kSector) == 0) return kZeroBlock;
  std::memcpy(blocks_.emplace_back().data(), bytes, kSector);
  return static_cast<std::uint32_t>(blocks_.size() - 1);
}

void Medium::write(std::uint64_t offset, std::uint64_t length, const std::byte* from, Instant completes,
                   bool fua) {
  CachedWrite write{offset / kSector, std::vector(length / kSector, Sector{kZeroBlock, ++writes_}),
                    completes};
  for (std::size_t i = 0; from != nullptr && i < write.sectors.size(); ++i) {
    write.sectors[i].block = keep(from + i * kSector);
  }
  apply(write, visible_);
  fua ? apply(write, durable_) : cache_.push_back(std::move(write));
}

void Medium::apply(const CachedWrite& write, std::vector<Sector>& to) {
  for (std::size_t i = 0; i < write.sectors.size(); ++i) {
    Sector& sector = to.at(write.first + i);
    if (sector.write < write.sectors[i].write) sector = write.sectors[i];
  }
}

void Medium::flush(Instant began) {
  const auto is_covered = [began](const CachedWrite& write) { return write.completes <= began; };
  for (const CachedWrite& write : cache_) {
    if (is_covered(write)) apply(write, durable_);
  }
  std::erase_if(cache_, is_covered);
}

void Medium::complete_all() {
  for (CachedWrite& write : cache_) write.completes = std::min(write.completes, timeline_.now());
}

// A write is kept, or lost, or torn.
void Medium::lose_some_writes() {
  for (CachedWrite& write : cache_) {
    const std::uint64_t lost_halves = timeline_.below(3);
    for (std::size_t i = 0; i < write.sectors.size(); ++i) {
      visible_[write.first + i] = durable_[write.first + i];
      if (timeline_.below(2) < lost_halves) write.sectors[i] = {};
    }
  }
  for (const CachedWrite& write : cache_) apply(write, visible_);
}

void Medium::cut_power() {
  lose_some_writes();
  flush(control::kNever);
}

}  // namespace fairdisk::engine::simulation
