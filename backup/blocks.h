// What a backup is made of, and the two ends that it moves between.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>

#include "core/base/sizes.h"

namespace fairdisk::backup {

// The unit of checksums and of holes. A disk's last block may be shorter.
inline constexpr std::uint64_t kBlock = 4 * kKiB;
inline constexpr std::uint64_t kLargestChunk = kMiB;

using Bytes = std::span<const std::byte>;

// Whole blocks of a disk, at most kLargestChunk.
struct Chunk {
  std::uint64_t offset = 0;
  Bytes data;

  std::uint64_t end() const { return offset + data.size(); }
  Bytes block_at(std::size_t at) const { return data.subspan(at, std::min(kBlock, data.size() - at)); }
};

std::uint64_t checksum(Bytes bytes, std::uint64_t seed = 0);  // XXH3

Bytes zeros();  // kLargestChunk of them
bool is_zero(Bytes block);

// Cuts it into the longest runs of blocks that are all zeros, or none.
void for_each_run(const Chunk& chunk, const std::function<void(const Chunk& run, bool zero)>& visit);

// Takes a disk's changes in order. What is left out stays as it is, which is zeros unless it is an update.
class Sink {
 public:
  virtual ~Sink() = default;
  virtual void write(const Chunk& chunk) = 0;
  virtual void zero(std::uint64_t /*offset*/, std::uint64_t /*length*/) {}
  virtual void finish() = 0;
};

// Gives a disk's data in order. What it leaves out is zeros.
class Source {
 public:
  virtual ~Source() = default;
  virtual std::uint64_t size() const = 0;

  // `buffer` has kLargestChunk. Returns nothing at the end, and throws Error unless all was whole.
  virtual std::optional<Chunk> read(std::span<std::byte> buffer) = 0;
};

// Is told how far a copy has come, and may throw to end it.
using Progress = std::function<void(std::uint64_t position, std::uint64_t size)>;

}  // namespace fairdisk::backup
