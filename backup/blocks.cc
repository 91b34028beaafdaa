#include "backup/blocks.h"

#include <xxhash.h>

#include <cstring>

#include "core/base/mapping.h"

namespace fairdisk::backup {

std::uint64_t checksum(Bytes bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

Bytes zeros() {
  static const Mapping memory = Mapping::anonymous(kLargestChunk);
  return memory.bytes();
}

bool is_zero(Bytes block) { return std::memcmp(block.data(), zeros().data(), block.size()) == 0; }

void for_each_run(const Chunk& chunk, const std::function<void(const Chunk& run, bool zero)>& visit) {
  for (std::size_t first = 0, end = 0; first < chunk.data.size(); first = end) {
    const bool zero = is_zero(chunk.block_at(first));
    do {
      end += chunk.block_at(end).size();
    } while (end < chunk.data.size() && is_zero(chunk.block_at(end)) == zero);
    visit({chunk.offset + first, chunk.data.subspan(first, end - first)}, zero);
  }
}

}  // namespace fairdisk::backup
